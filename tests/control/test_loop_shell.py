import math

import pytest

from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Force, Reset
from support import BAD, GOOD, UNCERTAIN, Bench, pid

TRIP = "interlocks: {trip: {when: AUX > 1, outputs: {OUT: 0}}}"
TWO_TASKS = "{fast: {period: 1s}, slow: {period: 60s}}"
STEP = 0.2  # what the integral adds in a scan, for an error of 1


def loop(*parts, found=40.0, inputs=None, tasks="{main: {period: 1s}}", **keys):
    return Bench(f"blocks: {{L: {pid(**keys)}}}", *parts, found=found, inputs=inputs, tasks=tasks)


def cascade(**inner):
    outer = pid(pv="PV2", out=None, limits=[0, 200], kp=1)
    return Bench(
        f"blocks: {{B: {pid(**{'sp': 'A.out', 'mode': 'cascade'} | inner)}, A: {outer}}}", inputs={"PV": 30}
    )


@pytest.mark.parametrize(("found", "initial", "start"), [(62.0, 10, 62), (None, 10, 10), (None, None, 5)])
def test_a_loop_starts_from_the_device_then_from_initial_then_from_safe(found, initial, start):
    bench = loop(found=found, initial=initial, inputs={"PV": 49})
    bench.scan()
    assert bench.written["OUT"] == pytest.approx(start + STEP)


def test_the_default_mode_is_manual_and_the_default_set_point_the_measurement():
    bench = loop(mode=None, sp=None, inputs={"PV": 47})
    bench.scan(times=5, PV=20)
    assert (bench["L.actual_mode"], bench["L.sp"], bench["OUT"]) == ("manual", 47, 40)


def test_manual_and_back_is_bumpless_with_an_error_standing():
    bench = loop()
    bench.scan({"L.mode": "manual"}, PV=45)
    assert bench["OUT"] == 40
    bench.scan({"L.out": 70}, times=50)
    bench.scan({"L.mode": "auto"}, PV=47)
    assert bench["OUT"] == pytest.approx(70 + 3 * STEP)


def test_retuning_does_not_bump_and_loses_no_change_of_the_measurement():
    bench = loop()
    bench.scan(times=3, PV=45)
    before = bench["OUT"]
    bench.scan({"L.kp": 4, "L.ti": "20s"}, PV=44)
    assert bench["OUT"] == pytest.approx(before + 4 * 1 + 4 * 6 / 20)
    assert (bench["L.kp"], bench["L.ti"]) == (4, 20)


def test_the_rate_limit_holds_in_auto_and_manual_and_counts_real_slots():
    bench = loop(rate_limit="120/min")
    bench.scan({"L.sp": 90}, times=2)
    assert bench["OUT"] == 44
    bench.scan({"L.mode": "manual", "L.out": 10}, skip=4)
    assert bench["OUT"] == 34
    bench.scan(times=20)
    assert bench["OUT"] == 10


def test_the_set_point_ramps_by_the_slots_that_passed():
    bench = loop(sp_ramp="0.5/s")
    bench.scan(times=2)
    bench.scan({"L.sp": 55}, times=2)
    assert (bench["L.sp"], bench["L.working_sp"]) == (55, 51)
    bench.scan(skip=3)
    assert bench["L.working_sp"] == 53
    bench.scan(times=9)
    assert bench["L.working_sp"] == 55


def test_the_set_point_can_follow_the_measurement_in_manual_but_survives_a_fault():
    bench = loop(sp_tracks_pv=["manual"])
    bench.scan(PV=(0, BAD))
    bench.scan(PV=45)
    assert bench["L.sp"] == 50
    bench.scan({"L.mode": "manual"})
    assert bench["L.sp"] == 45


def test_feedforward_adds_its_changes_holds_when_bad_and_returns_without_a_bump():
    bench = loop(feedforward="AUX", inputs={"AUX": 100})
    trace = []
    for value in (100, 107, 107, (0, BAD), 130, 131):
        bench.scan(AUX=value)
        trace.append(bench["OUT"])
    assert trace == pytest.approx([40, 47, 47, 47, 47, 48])


@pytest.mark.parametrize("sample", [(0, BAD), math.nan, math.inf, -1e300])
def test_a_bad_measurement_holds_the_output_and_control_resumes_without_a_bump(sample):
    bench = loop()
    bench.scan(times=2, PV=49)
    held = bench["OUT"]
    bench.scan(times=100, PV=sample)
    assert (bench["L.mode"], bench["L.actual_mode"], bench.written["OUT"]) == ("auto", "manual", held)
    assert (bench.quality("L.pv"), bench.quality("L.out")) == (BAD, GOOD)
    assert len(bench.said("while its measurement PV is bad")) == 1
    bench.scan(PV=45)
    assert (bench["L.actual_mode"], bench["OUT"]) == ("auto", pytest.approx(held + 5 * STEP))


def test_an_uncertain_measurement_is_used():
    bench = loop()
    bench.scan(PV=(49, UNCERTAIN))
    assert (bench["OUT"], bench.quality("L.pv")) == (pytest.approx(42.2), UNCERTAIN)
    bench.scan(PV=49)
    assert bench.quality("L.pv") is GOOD


def test_a_bad_measurement_can_send_the_output_to_a_value_and_leave_the_loop_in_manual():
    bench = loop(on_bad=15, resume=False)
    bench.scan(PV=(0, BAD))
    bench.scan(times=5, PV=30)
    assert (bench["L.mode"], bench["OUT"]) == ("manual", 15)


def test_on_bad_leaves_a_loop_in_manual_to_its_operator():
    bench = loop(on_bad=15, mode="manual")
    bench.scan({"L.out": 60}, times=3, PV=(0, BAD))
    assert bench["OUT"] == 60


@pytest.mark.parametrize(("resume", "mode"), [(True, "auto"), (False, "manual")])
def test_an_output_that_cannot_be_written_stops_the_integral(resume, mode):
    bench = loop(resume=resume)
    bench.scan(times=3, PV=45)
    bench.scan(times=100, reports=[OutputReport("OUT", BAD, 51.0)])
    assert (bench["L.actual_mode"], bench["L.out"], bench.quality("OUT")) == ("tracking", 51, BAD)
    bench.scan(reports=[OutputReport("OUT", GOOD, 12.0, was_reset=True)])
    assert bench.written["OUT"] == 12
    bench.scan()
    assert (bench["L.actual_mode"], bench["OUT"]) == (mode, pytest.approx(12 + 5 * STEP * resume))


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_loop_tracks_an_interlock_and_resumes_from_its_value(mode):
    bench = loop(TRIP, mode=mode)
    bench.scan(AUX=2, PV=49)
    assert bench.written["OUT"] == 0
    bench.scan(times=100, AUX=0)
    assert (bench["L.mode"], bench["L.actual_mode"], bench["L.out"]) == (mode, "tracking", 0)
    bench.scan(Reset("trip"), times=2)
    assert bench["OUT"] == pytest.approx(STEP if mode == "auto" else 0)


def test_tracking_a_value_overrides_auto_but_not_manual():
    bench = loop(track={"when": "AUX > 0", "value": "PV2"})
    bench.scan(AUX=1, PV2=77)
    assert (bench["L.actual_mode"], bench["OUT"]) == ("tracking", 77)
    bench.scan(PV2=(0, BAD), PV=49)
    assert bench["OUT"] == 77
    bench.scan(AUX=0, PV2=20)
    assert bench["OUT"] == pytest.approx(77 + STEP)
    bench.scan({"L.mode": "manual", "L.out": 33}, AUX=1)
    assert bench["OUT"] == 33


def test_a_slow_loop_answers_operators_trips_and_faults_in_the_fast_scan():
    bench = loop(TRIP, tasks=TWO_TASKS, task="slow", on_bad=7)
    bench.scan({"L.sp": 51})
    assert bench["OUT"] == pytest.approx(40 + 2 * (1 + 60 / 10))  # in the instant of the slow scan
    bench.scan(PV=(0, BAD))
    assert bench["OUT"] == 7
    bench.scan({"L.mode": "manual", "L.out": 80}, PV=50)
    assert bench["OUT"] == 80
    bench.scan(AUX=2)
    assert bench["OUT"] == 0
    bench.scan(Reset("trip"), AUX=0, times=100)  # the trip came and went between two scans of the loop
    assert bench["OUT"] == 0


def test_a_cascade_starts_where_the_plant_is_and_passes_a_step_down_in_one_scan():
    bench = cascade()
    bench.scan()
    assert (bench["A.out"], bench["B.sp"], bench["OUT"]) == (30, 30, 40)
    bench.scan({"A.sp": 51})
    assert bench["OUT"] == pytest.approx(40 + 1.1 * 2.2)


def test_the_outer_loop_tracks_an_open_cascade_and_closing_it_is_bumpless():
    bench = cascade(mode="auto")
    bench.scan({"B.sp": 35}, times=20, PV=35, PV2=49)
    assert (bench["A.actual_mode"], bench["A.out"]) == ("tracking", 35)
    before = bench["OUT"]
    bench.scan({"B.mode": "cascade"})
    assert (bench["B.sp"], bench["OUT"]) == (35, pytest.approx(before))
    bench.scan()
    assert (bench["A.actual_mode"], bench["A.out"]) == ("auto", pytest.approx(35.1))


def test_the_local_set_point_keeps_the_last_wired_one():
    bench = cascade()
    bench.scan(times=5, PV2=45)
    wired = bench["A.out"]
    bench.scan({"B.mode": "auto"}, times=5)
    assert bench["B.sp"] == wired


@pytest.mark.parametrize(("inner", "achieved"), [({}, 30), ({"sp_limits": [0, 31], "kp": 0.001}, 31)])
def test_the_outer_loop_does_not_wind_up_behind_a_limited_inner_one(inner, achieved):
    bench = cascade(**inner)
    bench.scan(times=3000, PV2=45)
    assert bench["A.out"] == pytest.approx(achieved + 5 * 1.1)


def test_a_force_reaches_back_through_the_cascade():
    bench = cascade()
    bench.scan(Force("OUT", 90), times=3)
    assert (bench["B.actual_mode"], bench["A.actual_mode"]) == ("tracking", "tracking")


@pytest.mark.parametrize(("resume", "after"), [(True, "cascade"), (False, "auto")])
def test_a_bad_wired_set_point_sheds_to_auto_on_the_last_good_one(resume, after):
    bench = loop(sp="AUX", mode="cascade", resume=resume, inputs={"AUX": 52})
    bench.scan()
    bench.scan(AUX=(0, BAD))
    assert (bench["L.actual_mode"], bench["L.sp"]) == ("auto", 52)
    bench.scan(AUX=53)
    assert bench["L.actual_mode"] == after


def test_an_outer_loop_with_two_inner_ones_tracks_only_when_neither_listens():
    inner = {"sp": "A.out", "mode": "cascade"}
    bench = Bench(f"blocks: {{A: {pid(pv='PV2', out=None)}, B: {pid(**inner)}, C: {pid(out=None, **inner)}}}")
    bench.scan({"B.mode": "manual"}, times=3, PV2=49)
    assert (bench["A.actual_mode"], bench["A.out"]) == ("auto", pytest.approx(52 + 3 * STEP))
    bench.scan({"C.mode": "manual"}, times=2)
    assert bench["A.actual_mode"] == "tracking"


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"L.out": 10}, "only in manual"),
        ({"L.mode": "manual", "L.out": 101}, "within 0 to 100"),
        ({"L.kp": 9, "L.sp": 61}, "within 40 to 60"),
        ({"L.sp": 55, "L.kp": -1}, "negative"),
        ({"L.sp": math.nan}, "not a finite number"),
        ({"L.sp": 55, "L.ti": 30}, "no unit"),
        ({"L.mode": "cascade"}, "no wired set point"),
        ({"L.mode": "tracking"}, "not a choice"),
        ({"L.limits": [200, 300]}, "no room"),
        ({"L.sp": 55, "L.pv": 1}, "cannot be set"),
        ({"L.sp": 55, "OUT": 1}, "written by L"),
        ({"L.sp": 55, "PV": 1}, "belongs to the plant"),
        ({"L.action": "direct"}, "unknown signal"),
    ],
)
def test_a_refused_command_changes_nothing(values, words):
    bench = loop(sp_limits=[40, 60])
    (reply,) = bench.scan(values)
    assert words in reply
    assert [bench[name] for name in ("L.sp", "L.kp", "L.mode", "OUT")] == [50, 2, "auto", 40]


@pytest.mark.parametrize("command", [{"L.kp": 2}, {"L.sp_limits": [0, 90]}])
def test_retuning_while_the_derivative_is_at_work_does_not_count_it_twice(command):
    traces = []
    for commands in ([], [command]):
        bench, trace = loop(td="20s", found=80.0), []
        for scan in range(20):
            bench.scan(*commands * (scan == 12), PV=50 + scan / 2)
            trace.append(bench["OUT"])
        traces.append(trace)
    assert traces[1] == pytest.approx(traces[0])


def test_a_loop_with_an_output_and_a_second_reader_integrates():
    bench = Bench(
        f"blocks: {{L: {pid()}, other: {pid(out=None, sp='L.out', mode='manual')}}}", inputs={"PV": 45}
    )
    bench.scan(times=20)
    assert bench["OUT"] == pytest.approx(40 + 20 * 5 * STEP)


def test_the_outer_loop_does_not_wind_up_behind_a_ramped_set_point():
    bench = cascade(sp_ramp="0.01/s", kp=0.001)
    bench.scan(times=300, PV2=45)
    assert bench["A.out"] == pytest.approx(bench["B.working_sp"] + 5 * 1.1, abs=0.2)


def test_a_bad_sample_between_two_steps_of_a_slow_loop_costs_it_nothing():
    outputs = []
    for glitch in (50, (0, BAD)):
        bench = loop(tasks=TWO_TASKS, task="slow", ti="600s")
        bench.scan(times=10)
        bench.scan(PV=glitch)
        bench.scan(times=50, PV=60)
        outputs.append(bench["OUT"])
    assert outputs == pytest.approx([18, 18])


def test_on_bad_is_reached_although_the_output_could_not_be_written_during_the_fault():
    bench = loop(on_bad=0, resume=False)
    bench.scan(times=5, PV=(0, BAD), reports=[OutputReport("OUT", BAD, 40.0)])
    bench.scan(times=3, PV=50, reports=[OutputReport("OUT", GOOD)])
    assert (bench["L.mode"], bench.written["OUT"]) == ("manual", 0)


def test_on_bad_outranks_a_track_condition_that_cannot_be_told():
    bench = loop(on_bad=0, track={"when": "PV > 90", "value": 10})
    bench.scan(PV=(0, BAD))
    assert bench["OUT"] == 0


def test_an_operators_order_to_go_safe_outlasts_an_outage():
    bench = loop(mode="manual")
    bench.scan({"L.out": 5})
    bench.scan(times=3, reports=[OutputReport("OUT", BAD, 40.0)])
    bench.scan(times=3, reports=[OutputReport("OUT", GOOD)])
    assert bench.written["OUT"] == 5
