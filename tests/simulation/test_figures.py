"""A scenario's figures, against closed forms."""

import math

import numpy as np
import pytest

import control
from loopwright.engine import Simulation
from support import errors_of, flow, plant_of, text_of

LAG = {"type": "transfer-function", "gain": 1, "lags": ["10s"]}
STEP = [{"at": "20s", "set": {"m.in": 2}}]


def run(measure, events=STEP, model=LAG, duration="200s", blocks=""):
    scenario = {"duration": duration, "record": "20ms", "events": events, "measure": {"x": measure}}
    plant = plant_of(blocks, f"models: {{m: {flow(model)}}}", f"scenarios: {{s: {flow(scenario)}}}")
    return Simulation(plant, "s").finish()


def figures(*arguments, **keys):
    return run(*arguments, **keys).figures["x"]


@pytest.mark.parametrize(("at", "after"), [(20, 0), (20, 20), (0, 0)])
def test_a_lag_that_follows_a_step(at, after):
    measure = {"of": "m.out", "target": "m.in", "output": "3 * m.in", "within": [-1, 1], "after": f"{after}s"}
    found = figures(measure, [{"at": f"{at}s", "set": {"m.in": 2}}])
    span, moving = 200 - after, 200 - at
    mean = 2 * (moving - 10) / span
    assert found == pytest.approx(
        {
            "iae": 2 * 10,
            "ise": 4 * 10 / 2,
            "peak_error": 2,
            "mean_error": 20 / span,
            "overshoot": 0,
            "settling": 10 * math.log(20),
            "output_travel": 6,
            "mean": mean,
            "deviation": math.sqrt(4 * (moving - 15) / span - mean**2),
            "min": 0,
            "max": 2,
            "travel": 2,
            "outside": 100 * (moving - 10 * math.log(2)) / span,
            "bad": 0,
        },
        rel=1e-4,
    )


@pytest.mark.parametrize("size", [2, -3])
def test_overshoot_and_settling_agree_with_python_control(size):
    model = {"type": "transfer-function", "gain": 1, "leads": ["25s"], "lags": ["10s", "4s"]}
    found = figures({"of": "m.out", "target": "m.in"}, [{"at": "20s", "set": {"m.in": size}}], model)
    system = control.tf([25, 1], [40, 14, 1])
    theirs = control.step_info(system, np.arange(0, 180, 0.01), SettlingTimeThreshold=0.05)
    assert found["overshoot"] == pytest.approx(theirs["Overshoot"], abs=0.01)
    assert found["settling"] == pytest.approx(theirs["SettlingTime"], abs=0.011)


def test_the_largest_step_counts_until_the_next():
    events = [{"at": f"{at}s", "set": {"m.in": value}} for at, value in ((10, 1), (210, 5), (260, 4))]
    found = figures({"of": "m.out", "target": "m.in", "band": 0.1}, events, duration="400s")
    assert (found["settling"], found["overshoot"]) == pytest.approx((10 * math.log(40), 0), abs=1e-3)


def test_a_step_at_the_end_of_the_window_is_not_in_it():
    events = [*STEP, {"at": "150s", "set": {"m.in": 9}}]
    found = figures({"of": "m.out", "target": "m.in", "output": "m.in", "before": "150s"}, events)
    assert (found["iae"], found["output_travel"], found["peak_error"]) == pytest.approx((20, 2, 2), rel=1e-4)


def test_a_ramp_is_one_step():
    events = [{"at": f"{20 + index}s", "set": {"m.in": index + 1}} for index in range(10)]
    found = figures({"of": "m.out", "target": "m.in"}, events)
    at_its_end = sum(math.exp(-index / 10) for index in range(10))
    assert found["settling"] == pytest.approx(9 + 10 * math.log(at_its_end / 0.5), abs=1e-3)


def test_a_load_has_a_settling_time_and_no_overshoot():
    found = figures({"of": "m.out - m.in", "target": 0})
    assert (found["overshoot"], found["settling"]) == (None, pytest.approx(20 + 10 * math.log(20), abs=1e-3))


def test_what_never_settles_has_no_settling_time_and_fails_a_limit_on_it():
    verdict = run({"of": "m.out", "target": "2 * m.in", "expect": {"settling": [0, 1000]}})
    assert (verdict.figures["x"]["settling"], verdict.status) == (None, "failed")


def test_the_mean_error_is_weighted():
    found = figures({"of": "m.out", "target": "m.in", "weight": "1 + m.in"})
    assert found["mean_error"] == pytest.approx(3 * 20 / (20 + 3 * 180), rel=1e-4)


@pytest.mark.parametrize(
    ("limits", "status"), [([19, 21], "passed"), ([0, 19], "failed"), ([21, 22], "failed")]
)
def test_limits_on_a_figure_decide_the_scenario(limits, status):
    assert run({"of": "m.out", "target": "m.in", "expect": {"iae": limits}}).status == status


@pytest.mark.parametrize(("allowed", "status"), [({}, "failed"), ({"bad": [0, 60]}, "passed")])
def test_bad_time_cannot_flatter_a_figure_unnoticed(allowed, status):
    events = [{"at": "0s", "fault": {"y": {"broken": True}}}, *STEP, {"at": "100s", "fault": {"y": {}}}]
    measure = {"of": "y", "target": "m.in", "expect": {"iae": [0, 1]} | allowed}
    verdict = run(measure, events, LAG | {"ports": {"out": "y"}})
    assert (verdict.status, verdict.figures["x"]["bad"]) == (status, pytest.approx(50))


def test_a_bad_output_cannot_flatter_its_travel_unnoticed():
    events = [{"at": "0s", "fault": {"y": {"broken": True}}}, *STEP]
    measure = {"of": "m.out", "output": "y", "expect": {"output_travel": [0, 1]}}
    verdict = run(measure, events, LAG | {"ports": {"out": "y"}})
    assert (verdict.status, verdict.figures["x"]["bad"]) == ("failed", 100)


def test_a_negative_weight_counts_as_none():
    # The error is 1 under a weight of -5, and then 3 under a weight of 1.
    found = figures({"of": "0", "target": "1 + m.in", "weight": "3 * m.in - 5"})
    assert found["mean_error"] == pytest.approx(3)


def test_each_loop_is_measured_by_default():
    plant = plant_of(
        "blocks: {L: {type: pid, pv: y, out: u, sp: 0, mode: auto, action: reverse, kp: 0.5, ti: 10s}}",
        f"models: {{m: {flow(LAG | {'ports': {'in': 'u', 'out': 'y'}})}}}",
        "scenarios: {s: {duration: 10min, events: [{at: 0s, set: {L.sp: 4}}]}}",
        tasks="{main: {period: 100ms}}",
    )
    found = Simulation(plant, "s").finish().figures["L"]
    # The integral cancels the lag, which leaves a lag of 20 s and an output that only rises.
    assert (found["iae"], found["settling"], found["output_travel"]) == pytest.approx(
        (80, 20 * math.log(20), 4), rel=0.01
    )


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ({"of": "m.ot"}, "did you mean m.out?"),
        ({"of": "m.out", "expect": {"iae": [0, 1]}}, "add target"),
        ({"of": "m.out", "target": 1, "expect": {"overshot": [0, 1]}}, "did you mean overshoot?"),
        ({"of": "m.out", "weight": 2}, "add target"),
        ({"of": "m.out", "after": "2h"}, "the scenario is over by then"),
        ({"target": 1}, "of is missing"),
    ],
)
def test_a_wrong_measure_is_refused(measure, words):
    scenario = {"duration": "1h", "measure": {"x": measure}}
    (error,) = errors_of(text_of(f"models: {{m: {flow(LAG)}}}", f"scenarios: {{s: {flow(scenario)}}}"))
    assert words in error.message
