"""Every controller of Kusuma (1981) on the Karr column.

His closed-loop plots are lost, so the figures come from a separate simulation of his laws on the same plants,
measured every 0.5 s over 1800 s: overshoot in % of the step, the last time outside 5 % of it, and the IAE.
Their tolerance is 3 points of overshoot, one sample of settling time and 5 % of IAE.
"""

import json

import numpy as np
import pytest

from support import flow, plant_of, record

LINEAR = {
    "type": "transfer-function",
    "gain": 0.015,
    "lags": ["33s"],
    "delay": "15s",
    "rest": {"in": 1.33, "out": 0.02},
}
MODEL = {"gain": 0.014, "lags": ["33s"], "delay": "15s"}


def loop(law, **keys):
    return {
        "type": law,
        "pv": "y",
        "out": "f",
        "sp": "R.out",
        "mode": "cascade",
        "limits": [1.25, 4.75],
    } | keys


def pi(kp, ti, **keys):
    return loop("pid", action="reverse", kp=kp, ti=f"{ti}s", anti_windup="freeze", **keys)


def conditional(kp, ti, delay="15s", **keys):
    ahead = {"type": "sp-feedforward", "sp": "R.out", "model": MODEL | {"gain": 0.015, "delay": delay}} | keys
    return {"F": ahead, "L": pi(kp, ti, sp="F.reference", feedforward="F.out")}


def load_feedforward(kp, ti):
    ahead = {
        "type": "feedforward",
        "in": "c.ud",
        "load": {"gain": 0.022, "lags": ["14s"]},
        "model": {"gain": 0.028, "lags": ["30s"]},
    }
    return {"F": ahead, "L": pi(kp, ti, feedforward="F.out")}


def dahlin(time):
    return {"L": loop("dahlin", model=MODEL | {"delay": None}, **{"lambda": f"{time}s"})}


CONTROLLERS = {
    "PI 40/120": {"L": pi(40, 120)},
    "PI 50/120": {"L": pi(50, 120)},
    "PI 20/90": {"L": pi(20, 90)},
    "plain FF": {"F": {"type": "ratio", "in": "R.out", "ratio": 1 / 0.015}, "L": pi(20, 90, feedforward="F.out")},
    "conditional FF": conditional(20, 90),
    "ordinary-z FF": conditional(40, 120, delay=None),
    "lead FF": conditional(20, 90, lead="30s"),
    "load FF 20/90": load_feedforward(20, 90),
    "load FF 40/120": load_feedforward(40, 120),
    "Dahlin 33": dahlin(33),
    "Dahlin 90": dahlin(90),
    "MV 0": {"L": loop("min-variance", model=MODEL)},
    "MV 0.03": {"L": loop("min-variance", model=MODEL, damping=0.03)},
    "MV 0.05, T 30": {"L": loop("min-variance", model=MODEL, damping=0.05)},
    "self-tuner": {"L": loop("self-tuning", estimates={"a": [10, -5], "b": [-0.5]}, b0=0.95, covariance=0.1, damping=0.05, forgetting=0.95, range=[0, 0.25])},
    "self-tuner from MV 0.03": {"L": loop("self-tuning", model=MODEL, damping=0.03, forgetting=0.95, range=[0, 0.25])},
}  # fmt: skip


def holdup(name, start, events, linear=False):
    """For each event, the times since it and the holdup over the next 1800 s."""
    column = {"type": "karr-column", "rest": {"holdup": start}, "ports": {"frequency": "f", "holdup": "y"}}
    timed = [{"at": f"{1800 * index}s", "set": values} for index, values in enumerate(events)]
    plant = plant_of(
        f"blocks: {flow({'R': {'type': 'value', 'value': start}} | CONTROLLERS[name])}",
        f"models: {{c: {flow(LINEAR | {'ports': {'in': 'f', 'out': 'y'}} if linear else column)}}}",
        f"scenarios: {{s: {{duration: {1800 * len(events)}s, record: 500ms, events: {json.dumps(timed)}}}}}",
        tasks=f"{{main: {{period: {30 if 'T 30' in name else 60}s}}}}",
    )
    values = np.array(record(plant, "s", "y")[1])
    return [values[3600 * index : 3600 * index + 3601] for index in range(len(events))]


def figures(values, target):
    error = values - target
    return (
        max(error.max(), 0) / 0.03 * 100,
        np.flatnonzero(abs(error) > 0.0015)[-1] / 2,
        np.trapezoid(abs(error), dx=0.5),
    )


def assert_agrees(found, overshoot, settling, area):
    assert found == (
        pytest.approx(overshoot, abs=3),
        pytest.approx(settling, abs=60),
        pytest.approx(area, rel=0.05),
    )


@pytest.mark.parametrize(
    ("name", "linear", "nonlinear"),
    [
        ("PI 40/120", (0, 714, 5.07), (0, 641, 5.07)),
        ("PI 50/120", (0, 590, 3.88), (3, 556, 3.84)),
        ("plain FF", (26, 458, 2.68), (115, 234, 3.86)),
        ("conditional FF", (0, 114, 1.43), (0, 114, 1.44)),
        ("ordinary-z FF", (4, 95, 1.46), (11, 198, 1.62)),
        ("lead FF", (26, 128, 1.24), (115, 496, 4.82)),
        ("Dahlin 33", (8, 156, 1.39), (15, 196, 1.51)),
        ("Dahlin 90", (0, 218, 2.54), (1, 183, 2.56)),
        ("MV 0", (21, 101, 1.12), (84, 868, 9.15)),
        ("MV 0.03", (0, 392, 4.36), (0, 324, 4.37)),
        ("MV 0.05, T 30", (0, 264, 3.42), (2, 226, 3.52)),
    ],
)
def test_the_step_from_002_to_005(name, linear, nonlinear):
    for is_linear, expected in ((True, linear), (False, nonlinear)):
        assert_agrees(figures(*holdup(name, 0.02, [{"R.value": 0.05}], is_linear), 0.05), *expected)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("plain FF", (353, 1594, 18.19)), ("lead FF", (353, 1600, 20.37)), ("MV 0.03", (81, 1761, 14.91))],
)
def test_the_step_from_005_to_008(name, expected):
    assert_agrees(figures(*holdup(name, 0.05, [{"R.value": 0.08}]), 0.08), *expected)


@pytest.mark.parametrize(
    ("name", "peak"),
    [
        (name, 0.186)
        for name in ("PI 40/120", "PI 50/120", "conditional FF", "ordinary-z FF", "Dahlin 33", "MV 0")
    ]
    + [("Dahlin 90", 0.188)],
)
def test_the_step_from_005_to_008_ends_in_a_limit_cycle(name, peak):
    (values,) = holdup(name, 0.05, [{"R.value": 0.08}])
    assert values.max() == pytest.approx(peak, abs=0.03 * 0.03)
    assert np.ptp(values[2400:]) > 0.03


def test_minimum_variance_at_30_s_cycles_too_but_less_widely():
    """The reference peak is 0.183. Its law forgets at a limit how far the plant has been driven; ours keeps
    that in its model, and peaks lower."""
    (values,) = holdup("MV 0.05, T 30", 0.05, [{"R.value": 0.08}])
    assert 0.15 < values.max() < 0.183
    assert np.ptp(values[2400:]) > 0.03


@pytest.mark.parametrize(("linear", "reference"), [(True, (70, 1112, 15.25)), (False, (475, 1524, 27.86))])
def test_the_self_tuners_first_run_has_no_wild_learning_transient(linear, reference):
    """The reference starts with a covariance of 1e5, and nearly floods the column as it learns. Ours lets no
    sample count for much, so from the same estimates it does better on every count."""
    found = figures(*holdup("self-tuner", 0.02, [{"R.value": 0.05}], linear), 0.05)
    assert found[0] < 5
    assert all(ours < theirs for ours, theirs in zip(found, reference, strict=True))


def test_the_self_tuners_second_run_manages_the_step_to_008():
    """The reference, 0 / 626 / 7.35, starts from whatever its wild first run left, which ours does not copy."""
    _, values = holdup("self-tuner", 0.02, [{"R.value": 0.05}, {"R.value": 0.08, "L.damping": 0.25}])
    overshoot, settling, area = figures(values, 0.08)
    assert (overshoot < 3, settling < 626 + 60, area < 7.35 * 1.05) == (True, True, True), (
        overshoot,
        settling,
        area,
    )


def test_it_is_learning_that_settles_a_tuning_which_would_cycle():
    steps = [{"R.value": 0.05}, {"R.value": 0.08}]
    learning, fixed = (
        figures(holdup("self-tuner from MV 0.03", 0.02, [steps[0] | {"L.adapt": adapt}, steps[1]])[1], 0.08)
        for adapt in (True, False)
    )
    assert learning[1] < 900 < 1700 < fixed[1]
    assert learning[2] < 0.6 * fixed[2]


@pytest.mark.parametrize(
    ("name", "peak", "dip", "settling", "area"),
    [
        ("PI 40/120", 0.0328, 0.0073, 573, 4.65),
        ("PI 20/90", 0.0328, 0, 748, 6.27),
        ("load FF 20/90", 0.0203, 0, 260, 1.49),
        ("load FF 40/120", 0.0203, 0.0017, 214, 1.24),
        ("Dahlin 90", 0.0328, 0.0004, 142, 2.70),
        ("MV 0.03", 0.0328, 0, 282, 3.86),
    ],
)
def test_the_load_step(name, peak, dip, settling, area):
    (values,) = holdup(name, 0.05, [{"c.ud": 2.7}])
    assert_agrees(figures(values, 0.05), peak / 0.03 * 100, settling, area)
    assert 0.05 - values.min() == pytest.approx(dip, abs=0.03 * 0.03)
