"""Back-calculation when one upset meets another. Unless a test moves one, the measurements are on target."""

import pytest

from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Force
from support import BAD, GOOD, RACK, Bench, flow, loop_keys

PI = loop_keys("pid", action="reverse", kp=2, ti="10s", out=None, task="main")
TRIP = "interlocks: {t: {when: AUX > 1, reset: auto, outputs: {OUT: 10}}}"
LOST = [OutputReport("OUT", BAD, 40.0)]
HEAT_COOL = [{"from": [50, 100], "to": [0, 100]}, {"from": [0, 50], "to": [100, 0]}]


def blocks(**entries):
    return f"blocks: {flow(entries)}"


def split(mode):
    shared = {"type": "split-range", "in": "L.out", "out": ["OUT", "other"], "ranges": HEAT_COOL}
    bench = Bench(blocks(L=PI | {"mode": mode}, S=shared), TRIP)
    bench.scan()
    return bench


def test_a_loop_does_not_wind_into_a_split_range_output_that_cannot_be_written():
    bench = split("auto")
    bench.scan(reports=LOST)
    bench.scan(PV=49, times=200)
    bench.scan(reports=[OutputReport("OUT", GOOD)])
    # It stands off by its proportional action and one integral step, and the range doubles that.
    assert bench.written["OUT"] == pytest.approx(40 + 2 * 2.2)


def test_a_loop_can_still_cool_while_the_heating_cannot_be_written():
    bench = split("auto")
    bench.scan(reports=LOST)
    bench.scan(PV=55, times=40)
    assert bench["other"] > 0


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_split_range_takes_up_from_a_device_that_comes_back_reset(mode):
    bench = split(mode)
    bench.scan(reports=LOST, times=3)
    bench.scan(reports=[OutputReport("OUT", GOOD, 0.0, True)], times=5)
    assert (bench.written["OUT"], bench["other"]) == (0, 0)


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_split_range_goes_on_from_a_trip_that_outlasted_a_force(mode):
    bench = split(mode)
    bench.scan(Force("OUT", 70), times=3)
    bench.scan(AUX=2, times=3)
    bench.scan(Force("OUT", None), times=3)
    bench.scan(AUX=0, times=3)
    assert bench.written["OUT"] == pytest.approx(10)


def in_turn(safe):
    """OUT opens first, and then PUMP, which is a second valve here."""
    valve = f"PUMP: {{holding: 4, type: float64, range: [0, 100], safe: {safe}}}"
    rack = RACK.replace("safe: 5", "safe: 0").replace("PUMP: {coil: 0, safe: false}", valve)
    ranges = [{"from": [50, 100], "to": [0, 100]}, {"from": [0, 50], "to": [0, 100]}]
    shared = {"type": "split-range", "in": "L.out", "out": ["PUMP", "OUT"], "ranges": ranges}
    bench = Bench(blocks(L=PI, S=shared), rack=rack)
    bench.scan()
    return bench


def test_safe_values_that_no_input_of_a_split_range_gives_stand_until_the_loop_is_commanded():
    bench, safe = in_turn(100), {"OUT": 0.0, "PUMP": 100.0}
    for left_safe in (True, False):
        bench.restart(left_safe=left_safe, found=safe)
        bench.scan(times=3)
        assert bench.written == safe
    assert bench.scan({"L.out": 25}, times=3) == [None]
    assert bench.written == {"OUT": 50, "PUMP": 0}


def test_a_split_range_starts_from_the_outputs_that_it_can_read_and_opens_no_other():
    bench = in_turn(0)
    bench.restart(found={"OUT": None, "PUMP": 60.0})
    bench.scan(reports=[OutputReport("OUT", BAD)], times=3)
    assert bench.written["PUMP"] == pytest.approx(60)
    bench.scan(reports=[OutputReport("OUT", GOOD, 0.0)], times=3)
    assert bench.written == pytest.approx({"OUT": 0, "PUMP": 60})


def test_a_split_range_takes_up_from_a_late_output_where_the_others_leave_room():
    bench = in_turn(0)
    bench.restart(found={"OUT": None, "PUMP": 0.0})
    bench.scan(reports=[OutputReport("OUT", BAD)], times=3)
    bench.scan(reports=[OutputReport("OUT", GOOD, 40.0)], times=3)
    assert bench.written == pytest.approx({"OUT": 40, "PUMP": 0})


@pytest.mark.parametrize(
    ("outer", "time"), [({"range": [0, 90]}, {}), ({}, {"order": 2})], ids=["loop", "filter"]
)
def test_an_edit_of_the_outer_loop_does_not_bump_an_inner_one_that_is_at_a_limit(outer, time):
    def cascade(outer, time):
        inner = PI | {"pv": "PV2", "sp": "A.out", "mode": "cascade", "out": "OUT", "limits": [0, 70]}
        lag = {"type": "lag", "in": "PV", "time": "1ms"} | time
        return blocks(F=lag, A=PI | {"pv": "F.out"} | outer, B=inner)

    bench = Bench(cascade({}, {}))
    bench.scan()
    bench.scan(PV=40, times=3)
    assert bench.written["OUT"] == 70
    bench.reload(cascade(outer, time))
    bench.scan()
    assert bench.written["OUT"] == 70


@pytest.mark.parametrize(("phase", "task"), [(0, "main"), (0, "slow"), (1, "main"), (2, "slow")])
def test_a_trip_of_one_output_of_a_slow_decoupler_does_not_move_the_other_in_any_scan(phase, task):
    own, cross = ({"gain": gain, "lags": ["20s"]} for gain in (2, 1))
    keys = {"inputs": ["A.out", "B.out"], "model": [[own, cross], [cross, own]], "out": ["OUT", "other"]}
    text = blocks(
        A=PI | {"task": task},
        B=PI | {"pv": "PV2", "initial": 30},
        D={"type": "decoupler", "task": "slow"} | keys,
    )
    bench = Bench(text, TRIP, tasks="{main: {period: 1s}, slow: {period: 3s}}")
    bench.scan(times=3 + phase)
    for _ in range(7):
        bench.scan(AUX=2)
        assert (bench["OUT"], bench["other"]) == pytest.approx((10, 30))


def override(select="high", loop=None, inputs=("A.out", "B.out"), **keys):
    selector = {"type": "selector", "select": select, "inputs": inputs, "out": "OUT"} | keys
    return blocks(A=PI | {"mode": "manual"} | (loop or {}), B=PI | {"pv": "PV2"}, S=selector)


CHANGES = {
    "restart": lambda bench, _: bench.restart(),
    "late restart": lambda bench, _: bench.restart(age=1e6),
    "loop edited": lambda bench, select: bench.reload(override(select, {"range": [0, 90]})),
    "selector edited": lambda bench, select: bench.reload(override(select, unit="%")),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(("select", "entry", "pv", "end"), [("high", 0, 60, 0), ("low", 100, 40, 100)])
def test_an_override_that_was_put_out_of_the_way_in_manual_stays_there(select, entry, pv, end, change):
    bench = Bench(override(select))
    bench.scan({"A.out": entry}, times=2)
    CHANGES[change](bench, select)
    bench.scan()
    assert (bench["A.out"], bench.written["OUT"]) == (entry, 40)
    bench.scan(PV2=pv, times=30)
    assert bench.written["OUT"] == end


@pytest.mark.parametrize(
    ("before", "after", "found"),
    [
        (override(), override(), 5.0),
        (override("low", inputs=["A.out", 15]), override("low", inputs=["A.out", 15]), 5.0),
        (override("low"), override("low", inputs=["A.out", 90]), 10.0),
    ],
    ids=["it would be selected", "a number was selected", "the selected loop has gone"],
)
def test_an_entry_that_would_move_the_output_does_not_come_back(before, after, found):
    bench = Bench(before, found=10.0 if "low" in before else 40.0)
    bench.scan({"A.out": 20}, times=2)
    bench.restart(after, found={"OUT": found})
    bench.scan(times=2)
    assert bench.written["OUT"] == found
