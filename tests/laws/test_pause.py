"""`pause`: a loop or a linear block that was paused goes on exactly as one that never saw those scans."""

import math

import pytest

from support import BAD, Bench, flow, loop_keys

MODEL = {"gain": 2, "lags": ["20s"], "delay": "3s"}
PI = loop_keys("pid", action="reverse", kp=1, ti="20s")
BLOCKS = {
    "pid": PI | {"td": "1s"},
    "velocity": PI | {"incremental": True},
    "dahlin": loop_keys("dahlin", model=MODEL) | {"lambda": "8s"},
    "imc": loop_keys("imc", model={"gain": 0.1, "integrator": True}) | {"lambda": "15s"},
    "smith": loop_keys("smith", model=MODEL, kp=1.5, ti="20s"),
    "lag": {"type": "lag", "in": "PV", "time": "5s"},
    "dead-time": {"type": "dead-time", "in": "PV", "delay": "4s"},
}
TRIP = "interlocks: {trip: {when: PV2 > 60, reset: auto, outputs: {OUT: 10}}}"


def pausing(kind, *parts):
    return Bench(f"blocks: {flow({'B': BLOCKS[kind] | {'pause': 'AUX > 0'}})}", *parts)


@pytest.mark.parametrize("kind", BLOCKS)
def test_the_paused_scans_leave_no_trace(kind):
    paused, plain = pausing(kind), Bench(f"blocks: {flow({'B': BLOCKS[kind]})}")
    for scan in range(40):
        pv, still = 50 + 3 * math.sin(scan / 5), 10 <= scan < 25
        paused.scan(PV=pv, AUX=still)
        if not still:
            plain.scan(PV=pv)
        assert paused["B.out"] == pytest.approx(plain["B.out"], abs=1e-12)


def test_a_bad_condition_pauses_no_loop_and_spoils_a_filter():
    loop, lag = pausing("velocity"), pausing("lag")
    for bench in (loop, lag):
        bench.scan(PV=45, AUX=(1.0, BAD), times=5)
    assert (loop.written["OUT"], lag.quality("B.out")) == (pytest.approx(40 + 5 + 5 * 5 / 20), BAD)


@pytest.mark.parametrize(("commands", "pv"), [([{"L.mode": "manual", "L.out": 0}], 50), ([], (0.0, BAD))])
def test_a_paused_lag_passes_on_an_entry_or_a_shed_value(commands, pv):
    lag = {"type": "lag", "in": "L.out", "time": "2s", "out": "OUT", "pause": "AUX > 0"}
    bench = Bench(f"blocks: {flow({'L': PI | {'out': None, 'on_bad': 0, 'pause': 'AUX > 0'}, 'F': lag})}")
    bench.scan(AUX=1, times=2)
    bench.scan(*commands, PV=pv, times=30)
    assert bench.written["OUT"] == pytest.approx(0, abs=1e-3)


def test_an_operator_and_an_interlock_move_a_paused_loop_which_resumes_from_there_with_no_bump():
    bench = pausing("pid", TRIP)
    bench.scan(times=3)
    bench.scan({"B.mode": "manual", "B.out": 70}, AUX=1, PV=46)
    assert bench.written["OUT"] == 70
    bench.scan({"B.mode": "auto"}, PV2=65, times=2)
    assert (bench.written["OUT"], bench["B.actual_mode"]) == (10, "tracking")
    bench.scan(PV2=50, times=5)
    assert (bench.written["OUT"], bench["B.actual_mode"]) == (10, "auto")
    bench.scan(AUX=0)
    assert bench.written["OUT"] == pytest.approx(10 + 4 / 20)  # one integral step
