"""What a warm start brings back, and what it does not."""

import math

import numpy as np
import pytest

from loopwright.engine.scan.commands import Ack, Bypass, Force, Reset, Service, Shelve
from support import RACK, Bench, ClosedLoop, Process, flow, loop_keys, pid

MODEL = {"gain": 2, "lags": ["20s"], "delay": "3s"}


def blocks(**keys):
    return f"blocks: {{L: {pid(**keys)}, run: {{type: value, value: true, out: PUMP}}, sum: {{type: totaliser, in: PV2, per: 1s}}, slow: {{type: lag, in: AUX, time: 1h}}}}"


TRIP = "interlocks: {trip: {causes: {hot: {when: PV2 > 90, bypass: 1h}, cold: {when: PV2 < 10}}, outputs: {OUT: 0}}}"


def operated(*parts):
    bench = Bench(blocks(), *parts)
    bench.scan({"L.sp": 51, "L.kp": 3}, AUX=1000, times=10)
    return bench


@pytest.mark.parametrize(("age", "fresh"), [(1, True), (3600, False), (-5, False)])
def test_entries_tunings_and_totals_come_back_and_dynamic_state_only_if_it_is_fresh(age, fresh):
    bench = operated()
    out, total, lagged = bench["OUT"], bench["sum.out"], bench["slow.out"]
    bench.restart(age=age)
    bench.scan()
    assert (bench["L.sp"], bench["L.kp"], bench["L.actual_mode"], bench.written["PUMP"]) == (
        51,
        3,
        "auto",
        True,
    )
    assert bench["OUT"] == pytest.approx(out + 0.3), "one integral step, and no bump"
    assert total <= bench["sum.out"] <= total + 50
    assert bench["slow.out"] == pytest.approx(lagged if fresh else 1000, abs=0.5)
    assert bench.said("kp stays 3; the file has 2")


def test_the_output_is_taken_from_the_device_and_never_from_memory():
    bench = operated()
    bench.restart(found={"OUT": 77.0})
    bench.scan()
    assert bench["OUT"] == pytest.approx(77.3)


@pytest.mark.parametrize(
    "how",
    [
        {"left_safe": True},
        {"found": {"OUT": 5.0, "PUMP": False}},
        {"found": {"OUT": 0.0, "PUMP": False}},
        {"found": {"OUT": None, "PUMP": None}},
    ],
    ids=["a clean stop", "found safe", "device reset", "no read-back"],
)
def test_after_the_safe_state_nothing_restarts_by_itself_however_often_it_is_started(how):
    bench = operated()
    bench.restart(**how)
    for _ in range(2):
        bench.scan(times=5)
        assert (bench["L.mode"], bench["L.sp"], bench.written["PUMP"]) == ("manual", 51, False)
        assert bench.written["OUT"] <= 5
        bench.restart()
    bench.scan({"L.mode": "auto", "run.value": True})
    assert (bench["L.actual_mode"], bench.written["PUMP"]) == ("auto", True)


def test_restart_resume_carries_on_from_the_safe_state():
    bench = operated("restart: resume")
    bench.restart(left_safe=True)
    bench.scan()
    assert (bench["L.actual_mode"], bench["OUT"], bench.written["PUMP"]) == ("auto", pytest.approx(5.3), True)


def test_a_loop_that_was_resting_at_its_safe_value_stays_in_control():
    bench = Bench(blocks())
    bench.scan(PV=99, times=30)
    assert bench["OUT"] == 0
    bench.restart()
    assert bench["L.mode"] == "auto"


@pytest.mark.parametrize("age", [1, 3600])
def test_a_cascade_comes_back_with_its_inner_set_point(age):
    text = f"blocks: {{O: {pid(pv='PV2', out=None, sp=52)}, L: {pid(sp='O.out', mode='cascade')}}}"
    bench = Bench(text)
    bench.scan(times=20)
    before = bench["O.out"], bench["OUT"]
    bench.restart(age=age)
    bench.scan()
    assert bench["O.out"] == pytest.approx(before[0] + 0.4)
    assert bench["OUT"] == pytest.approx(before[1], abs=3)


def test_a_latched_trip_comes_back_with_its_first_out():
    bench = operated(TRIP)
    bench.scan(PV2=5)
    bench.scan(PV2=50)
    bench.restart(age=1e7, found={"OUT": 60.0})
    bench.scan()
    assert (bench["trip.tripped"], bench["trip.first_out"], bench.written["OUT"]) == (True, "cold", 0)


def test_forces_bypasses_and_shelving_do_not_come_back_and_the_journal_says_so():
    bench = operated(TRIP, "alarms: {a: {when: AUX > 1}, b: {when: AUX > 1}, c: {when: AUX > 1}}")
    bench.scan(
        Force("OUT", 30),
        Force("PV", 3),
        Bypass("trip.hot"),
        Shelve("a"),
        Service("b", False),
        Ack("c"),
        PV2=95,
    )
    bench.restart()
    bench.scan()
    assert (bench["PV"], bench["trip.tripped"], bench.controller.forces.listed()) == (50, True, {})
    assert [bench[f"{name}.state"] for name in "abc"] == ["unacknowledged", "out-of-service", "acknowledged"]
    assert {event.source for event in bench.said("has ended with the restart")} == {"OUT", "PV", "trip", "a"}


@pytest.mark.parametrize("left_safe", [False, True])
def test_an_output_that_left_the_file_after_a_power_cut_is_named(left_safe):
    bench = operated()
    bench.restart(
        f"blocks: {{L: {pid()}}}",
        rack=RACK.replace("PUMP: {coil: 0", "FAN: {coil: 1"),
        found={"FAN": True},
        left_safe=left_safe,
    )
    bench.scan()
    said = [(event.source, event.message[-20:]) for event in bench.said("was not made safe")]
    assert said == ([] if left_safe else [("PUMP", "it may still be true")])


def test_a_forced_output_that_nothing_writes_is_not_left_on():
    bench = Bench("")
    bench.scan(Force("PUMP", True))
    bench.restart()
    bench.scan()
    assert bench.written["PUMP"] is False


def test_a_value_edited_in_the_file_since_wins_and_is_announced():
    bench = operated()
    bench.restart(blocks(kp=2.5, ti="20s"))
    bench.scan()
    assert (bench["L.kp"], bench["L.ti"], bench["L.sp"]) == (2.5, 20, 51)
    assert bench.said("kp has been edited in the file, so 2.5 replaces 3")
    bench.restart(blocks(kp=2.5, sp=45))
    bench.scan()
    assert bench["L.sp"] == 45
    assert bench.said("sp has been edited in the file, so 45 replaces 51")


def test_a_remembered_parameter_that_the_edited_file_cannot_take_is_dropped_with_a_warning():
    bench = operated()
    bench.restart(
        blocks(kp=2, schedule={"by": "PV", "points": [{"at": 0, "ti": "1s"}, {"at": 1, "ti": "2s"}]}, ti=None)
    )
    assert bench["L.kp"] == 3
    bench.scan({"L.td": "2s"})
    bench.restart(blocks(kp=2, form="parallel", ti=None))
    bench.scan()
    assert bench.said("cannot stand with the file")
    assert not bench.controller.faulted


@pytest.mark.parametrize("restart", ["commanded", "resume"])
def test_in_doubt_loops_start_in_manual_and_latching_interlocks_tripped(restart):
    bench = operated(
        TRIP.replace("}}}\n", "").replace("{trip:", "{easy: {when: PV > 99, reset: auto}, trip:"),
        f"restart: {restart}",
    )
    bench.restart(doubt="the store was failing")
    bench.scan()
    assert [bench[name] for name in ("L.mode", "L.sp", "trip.tripped", "trip.first_out", "easy.tripped")] == [
        "manual",
        51,
        True,
        "restart",
        False,
    ]
    assert bench.scan(Reset("trip")) == [None]


@pytest.mark.parametrize("law", [{"type": "imc", "lambda": "8s"}, {"type": "smith", "kp": 1.5, "ti": "20s"}])
def test_a_fresh_model_remembers_the_moves_that_are_on_their_way(law):
    def peak(age):
        loop = ClosedLoop(
            {"L": loop_keys(law["type"], model=MODEL | {"delay": "30s"}) | law}, process=Process(delay=30)
        )
        loop.run(20, {"L.sp": 60})
        loop.restart(age=age)
        return loop.run(400)[0].max()

    assert peak(1) < 60.3 < peak(3600)


def test_the_self_tuners_estimates_come_back_however_old_unless_its_start_was_edited():
    def keys(gain):
        return {"L": loop_keys("self-tuning", model=MODEL | {"gain": gain}, damping=0.5, range=[0, 100])}

    loop = ClosedLoop(keys(3))
    start = loop["L.b1"]
    for loop.load in np.cumsum(np.random.default_rng(1).normal(0, 0.3, 300)):
        loop.run(1)
    learnt = [loop[f"L.{name}"] for name in ("a0", "a1", "b1")]
    assert learnt[2] != start
    loop.restart(age=1e7)
    assert [loop[f"L.{name}"] for name in ("a0", "a1", "b1")] == pytest.approx(learnt)
    loop.restart(f"blocks: {flow(keys(4))}", age=1e7)
    assert loop["L.a0"] == 1


def test_an_instruments_zero_comes_back_before_its_first_reading():
    rack = (
        RACK
        + "  adc: {type: analog-in, link: 'tcp://127.0.0.1:5021', inputs: {W: {channel: 1, signal: V, range: [0, 10]}}}"
    )
    bench = Bench("", rack=rack)
    assert bench.scan({"W.zero": 0.5}) == [None]
    bench.restart(age=math.inf)
    assert bench["W.zero"] == 0.5


def test_a_total_or_a_count_that_missed_a_short_restart_is_uncertain():
    bench = Bench("blocks: {sum: {type: totaliser, in: PV, per: 1s}, count: {type: counter, when: PV > 60}}")
    bench.scan(times=3)
    bench.restart(age=1)
    bench.scan()
    assert [str(bench.quality(name)) for name in ("sum.out", "count.out")] == ["uncertain"] * 2


@pytest.mark.parametrize("how", ["restart", "reload"])
def test_what_a_slow_task_remembers_is_true_before_its_first_step(how):
    text = """blocks:
      batch: {type: counter, when: PV > 60, preset: 1, task: slow}
      sum: {type: totaliser, in: PV, per: 60s, task: slow}
      hours: {type: timer, kind: retentive, when: PV > 60, time: 1h, task: slow}
      feed: {type: calc, expr: not batch.done, out: PUMP}"""
    bench = Bench(text, tasks="{main: {period: 1s}, slow: {period: 10s}}")
    bench.scan()
    bench.scan(times=22, PV=70)
    if how == "restart":
        bench.restart(age=math.inf)
    else:
        bench.reload(text.replace("60", "61"))
    assert [str(bench.quality(name)) for name in ("batch.out", "sum.out")] == ["uncertain"] * 2
    assert (bench["batch.done"], bench["hours.elapsed"]) == (True, 10)
    bench.scan()
    assert bench.written["PUMP"] is False
