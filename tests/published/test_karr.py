"""The Karr column of Kusuma (1981), and every one of his controllers on it.

His closed-loop plots are lost, so those figures come from a separate simulation of his laws on the same plants,
measured every 0.5 s over 1800 s: overshoot in % of the step, the last time outside 5 % of it, and the IAE.
"""

import functools
import json

import numpy as np
import pytest

from support import flow, plant_of, record

SOURCE = "Karr column: Kusuma (1981)"
UNCHECKED = {
    "The closed-loop plots, Figs 5.3.4 to 6.2.1": "They are lost; only what the text says of them survives",
    "The self-tuner's estimates after its second run": "They depend on the whole path, and on a first run that ours does not copy",
    "Plate steps in Table 1, rows 3 and 4": "The printed frequencies contradict row 1",
}
FITTED = "The model was fitted to the step tests"
IN_VIEW = "The model was inferred with this finding in view"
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
    "conditional FF 40/120": conditional(40, 120),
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
    "self-tuner, printed start": {"L": loop("self-tuning", estimates={"a": [18, -7], "b": [-0.3]}, b0=0.7, covariance=0.1, damping=0.3, forgetting=0.95, range=[0, 0.25])},
    "self-tuner, after one sample": {"L": loop("self-tuning", estimates={"a": [13, -12], "b": [-0.3]}, b0=0.7, covariance=0.1, damping=0.3, forgetting=0.95, range=[0, 0.25])},
    "self-tuner from MV 0.03": {"L": loop("self-tuning", model=MODEL, damping=0.03, forgetting=0.95, range=[0, 0.25])},
}  # fmt: skip


def column_under(name, rest, events, linear=False, span=1800, period=60):
    """For each event, the holdup at every 0.5 s until the next."""
    column = {"type": "karr-column", "rest": rest, "ports": {"frequency": "f", "holdup": "y"}}
    timed = [{"at": f"{span * index}s", "set": values} for index, values in enumerate(events)]
    plant = plant_of(
        f"blocks: {flow({'R': {'type': 'value', 'value': rest['holdup']}} | CONTROLLERS[name])}",
        f"models: {{c: {flow(LINEAR | {'ports': {'in': 'f', 'out': 'y'}} if linear else column)}}}",
        f"scenarios: {{s: {{duration: {span * len(events)}s, record: 500ms, events: {json.dumps(timed)}}}}}",
        tasks=f"{{main: {{period: {30 if 'T 30' in name else period}s}}}}",
    )
    values = np.array(record(plant, "s", "y")[1])
    return [values[2 * span * index : 2 * span * (index + 1) + 1] for index in range(len(events))]


def figures(values, target, step=0.03):
    error = values - target
    settling = np.flatnonzero(abs(error) > 0.05 * step)[-1] / 2
    return np.array([max(error.max(), 0) / step * 100, settling, np.trapezoid(abs(error), dx=0.5)])


@functools.cache
def stepped(name, start=0.02, linear=False, uc=0):
    return column_under(name, {"holdup": start, "uc": uc}, [{"R.value": start + 0.03}], linear)[0]


def servo(name, start=0.02, **keys):
    return figures(stepped(name, start, **keys), start + 0.03)


@functools.cache
def loaded(name):
    return column_under(name, {"holdup": 0.05}, [{"c.ud": 2.7}])[0]


def agree(compare, what, expected, found):
    """Within 3 points of overshoot, one sample of settling time and 5 % of IAE."""
    assert list(found[:2]) == [pytest.approx(expected[0], abs=3), pytest.approx(expected[1], abs=60)]
    note = "Overshoot {:.0f} against {:.0f} %, settling {:.0f} against {:.0f} s"
    note = note.format(found[0], expected[0], found[1], expected[1])
    compare(f"{what}: IAE", expected[2], found[2], basis="simulated", rel=0.05, note=note)


def open_loop(model, event, port, duration="600s", record_every="500ms"):
    scenario = {"duration": duration, "record": record_every, "events": [{"at": "0s", "set": event}]}
    plant = plant_of(
        f"models: {{c: {flow({'type': 'karr-column'} | model)}}}", f"scenarios: {{s: {flow(scenario)}}}"
    )
    return map(np.array, record(plant, "s", f"c.{port}"))


# The rig


@pytest.mark.parametrize(
    ("what", "rest", "event", "change", "within", "lag", "delay"),
    [
        ("Table 1, row 1: plates up", {"frequency": 1.33}, {"c.frequency": 3.3}, 0.03, 0.02, 33, 15),
        (
            "Table 1, row 2: plates down",
            {"frequency": 3.4, "ud": 2.7},
            {"c.frequency": 1.25},
            -0.0526,
            0.05,
            24,
            18,
        ),
        ("The nominal load step", {"frequency": 3.3}, {"c.ud": 2.7}, 0.03, 0.10, 14, 5),
    ],
)
def test_the_step_tests(compare, what, rest, event, change, within, lag, delay):
    times, holdup = open_loop({"rest": rest}, event, "holdup")
    moved = holdup - holdup[0]
    compare(f"{what}, change of holdup", change, moved[-1], basis="inferred", rel=within, note=FITTED)
    ours = times[abs(moved) > 1e-9][0] - 0.5, np.interp(1 - np.exp(-1), moved / moved[-1], times)
    compare(
        f"{what}, dead time and time to 63 %, s",
        (delay, delay + lag),
        ours,
        basis="inferred",
        rel=0.1,
        note=FITTED,
    )
    assert ours[0] == delay


def test_the_kerosene_steps_of_table_2(compare):
    def change(frequency, before, after, uc=0):
        _, holdup = open_loop(
            {"rest": {"frequency": frequency, "ud": before, "uc": uc}}, {"c.ud": after}, "holdup"
        )
        return holdup[-1] - holdup[0]

    compare(
        "Table 2, row 1: change of holdup",
        0.02,
        change(1.3, 1.35, 2.7),
        basis="inferred",
        rel=0.13,
        note=FITTED,
    )
    ours = change(1.3, 1.35, 1.95), change(0, 3.3, 3.8), change(0, 3.3, 3.8, 5.9), change(1.33, 3.3, 3.8, 5.9)
    why = "The model was not fitted to these small steps, and answers them too weakly"
    compare.differs(
        "Table 2, rows 2 to 5: change of holdup", (0.0145, 0.022, 0.01, 0.018), ours, rel=0.3, note=why
    )


def test_the_ripple_filter(compare):
    model = {"rest": {"frequency": 1.5}, "ripple": 1000}
    _, dp = open_loop(model, {"c.uc": 0}, "dp", "2s", "10ms")
    compare("What the filter passes at 1.5 Hz", 0.00059, np.ptp(dp) / 2000, basis="independent", abs=0.000005)
    _, dp = open_loop({"rest": {"frequency": 0.04}, "ripple": 1000}, {"c.uc": 0}, "dp", "25s", "250ms")
    stopped = 1e6 * (1 - np.ptp(dp) / 2000)
    compare("What it stops at 0.04 Hz, in parts per million", 0.4, stopped, basis="independent", abs=0.05)


def test_the_minimum_variance_law(compare):
    law = loop("min-variance", model=MODEL, damping=0.05, sp=0, mode="auto", limits=[-99, 99], initial=0)
    events = [{"at": "60s", "set": {"y": 1}}, {"at": "0s", "set": {"y": 0}}]
    plant = plant_of(
        f"blocks: {{L: {flow(law)}}}", f"scenarios: {{s: {flow({'duration': '240s', 'events': events})}}}", tasks="{main: {period: 60s}}"
    )  # fmt: skip
    first, second, third, fourth = np.diff(record(plant, "s", "L.out")[1])
    recursion = (fourth - third) / (third - second)
    ours = first, second - first - recursion * first
    note = "The gain of 0.014 and the dead time of 15 s are worked back from his printed w1"
    compare(
        "Minimum variance: coefficients of the errors",
        (-16.66, 2.7),
        ours,
        basis="inferred",
        rel=0.007,
        note=note,
    )
    why = "A slip of sign in the thesis; its own equation gives ours"
    compare.differs("Minimum variance: coefficient of the last move", 0.2, recursion, abs=0.05, note=why)


# Responses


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
def test_the_step_from_002_to_005(compare, name, linear, nonlinear):
    agree(compare, f"{name}, linear plant", linear, servo(name, linear=True))
    agree(compare, f"{name}, 0.02 to 0.05", nonlinear, servo(name))


@pytest.mark.parametrize(
    ("name", "expected"),
    [("plain FF", (353, 1594, 18.19)), ("lead FF", (353, 1600, 20.37)), ("MV 0.03", (81, 1761, 14.91))],
)
def test_the_step_from_005_to_008(compare, name, expected):
    agree(compare, f"{name}, 0.05 to 0.08", expected, servo(name, 0.05))


def test_the_other_steps_from_005_to_008_end_in_a_limit_cycle(compare):
    names = (
        "PI 40/120",
        "PI 50/120",
        "conditional FF",
        "ordinary-z FF",
        "Dahlin 33",
        "MV 0",
        "Dahlin 90",
        "MV 0.05, T 30",
    )
    runs = [stepped(name, 0.05) for name in names]
    peaks, swing = [values.max() for values in runs], min(np.ptp(values[2400:]) for values in runs)
    compare(
        "Peak of the limit cycle, 0.05 to 0.08",
        [*[0.186] * 6, 0.188],
        peaks[:-1],
        basis="simulated",
        abs=0.0009,
    )
    why = "At a limit that law forgets how far the plant has been driven; ours keeps it in its model"
    compare.differs(
        "The same for MV 0.05 at 30 s, against a separate simulation", 0.183, peaks[-1], abs=0.0009, note=why
    )
    assert 0.15 < peaks[-1] < 0.183
    found = f"the least of eight still swings by {swing:.3f}"
    compare.holds(
        "0.05 to 0.08 under the best fixed tunings",
        "none is acceptable",
        found,
        swing > 0.03,
        basis="inferred",
        note=IN_VIEW,
    )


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
def test_the_load_step(compare, name, peak, dip, settling, area):
    agree(compare, f"{name}, load step", (peak / 0.03 * 100, settling, area), figures(loaded(name), 0.05))
    assert 0.05 - loaded(name).min() == pytest.approx(dip, abs=0.03 * 0.03)


# Findings


def listed(values, unit=""):
    return ", ".join(f"{one:.3g}" for one in values) + unit


def finding(compare, what, published, ours, condition):
    compare.holds(what, published, ours, condition, basis="inferred", note=IN_VIEW)


@pytest.mark.parametrize("linear", [True, False])
def test_the_ranking(compare, linear):
    _, times, areas = np.array(
        [servo(name, linear=linear) for name in ("conditional FF", "Dahlin 90", "MV 0.03", "PI 40/120")]
    ).T
    ours, ranked = f"IAE {listed(areas)}; settling {listed(times, ' s')}", (np.diff([times, areas]) > 0).all()
    published = "conditional feedforward, Dahlin, minimum variance, PI"
    if linear:
        compare.holds(
            "Ranking for a set-point step, on his linear model", published, ours, ranked, basis="independent"
        )
    else:
        finding(compare, "Ranking for a set-point step", published, ours, ranked)


def test_what_he_says_of_the_set_point_steps(compare):
    for what, published, worse, better in (
        ("Overshoot of plain and of conditional feedforward", "heavy; none", "plain FF", "conditional FF"),
        (
            "Overshoot with the ordinary and the modified z-transform",
            "the second is better",
            "ordinary-z FF",
            "conditional FF",
        ),
        ("Overshoot of Dahlin at 33 s and at 90 s", "some; hardly any", "Dahlin 33", "Dahlin 90"),
        ("Overshoot of minimum variance, undamped and damped", "underdamped; not", "MV 0", "MV 0.03"),
    ):
        pair = servo(worse)[0], servo(better)[0]
        finding(compare, what, published, listed(np.round(pair), " %"), pair[0] > 10 and pair[1] < 3)
    areas = servo("conditional FF")[2], servo("conditional FF 40/120")[2]
    finding(
        compare,
        "IAE of conditional feedforward under either PI",
        "the same",
        listed(areas),
        abs(areas[1] / areas[0] - 1) < 0.05,
    )
    times = servo("PI 40/120")[1], servo("PI 40/120", uc=3.5)[1]
    finding(
        compare,
        "Settling of PI without and with water flow",
        "hardly differs",
        listed(times, " s"),
        abs(times[0] - times[1]) < 60,
    )
    compare.differs(
        "Overshoot with a lead of 0.5, %",
        75,
        servo("lead FF")[0],
        abs=3,
        note="The lead's unit and discrete form are not given",
    )
    why = "He found the higher gain to settle far later; on the model it settles sooner"
    compare.differs(
        "Settling at a gain of 50 less that at 40, sign",
        1,
        np.sign(servo("PI 50/120")[1] - times[0]),
        abs=0,
        note=why,
    )


def test_what_he_says_of_the_load_step(compare):
    names = ("load FF 20/90", "Dahlin 90", "MV 0.03", "PI 40/120")
    _, times, areas = np.array([figures(loaded(name), 0.05) for name in names]).T
    finding(
        compare,
        "Load: IAE of feedforward, Dahlin, minimum variance, PI",
        "feedforward's is least",
        listed(areas),
        areas.argmin() == 0,
    )
    dips = [round(0.05 - loaded(name).min(), 4) + 0.0 for name in names[1:]]
    finding(
        compare,
        "Load: dip of Dahlin, minimum variance, PI",
        "only PI oscillates",
        listed(dips),
        max(dips[:2]) < 0.0015 < dips[2],
    )
    compare.differs(
        "Load: place of feedforward by settling time",
        1,
        1 + (times < times[0]).sum(),
        abs=0,
        note="On the model, Dahlin settles first",
    )


# The self-tuner


@pytest.mark.parametrize(("linear", "reference"), [(True, (70, 1112, 15.25)), (False, (475, 1524, 27.86))])
def test_the_self_tuners_first_run_has_no_wild_learning_transient(compare, linear, reference):
    found = servo("self-tuner", linear=linear)
    why = "That law starts with a huge covariance and nearly floods the column; ours lets no sample count for much"
    what = f"Self-tuner's first run{', linear plant' * linear}, against a separate simulation: overshoot %, settling s, IAE"
    compare.differs(what, reference, found, rel=0.05, note=why)
    assert found[0] < 5
    assert all(found < reference)


def test_the_self_tuners_second_run_manages_the_step_to_008(compare):
    """The separate simulation gives 0 / 626 / 7.35, from whatever its wild first run left."""
    _, values = column_under(
        "self-tuner", {"holdup": 0.02}, [{"R.value": 0.05}, {"R.value": 0.08, "L.damping": 0.25}]
    )
    overshoot, settling, area = figures(values, 0.08)
    ours = f"overshoot {overshoot:.0f} %, settling {settling:.0f} s, IAE {area:.2f}"
    finding(
        compare,
        "0.05 to 0.08 under the self-tuner",
        "it copes",
        ours,
        overshoot < 3 and settling < 626 + 60 and area < 7.35 * 1.05,
    )


@pytest.mark.parametrize(
    ("rest", "target", "period"),
    [({"holdup": 0.04}, 0.12, 60), ({"holdup": 0.04, "ud": 2.7, "uc": 3.5}, 0.2, 90)],
)
def test_the_self_tuner_goes_close_to_flooding(compare, rest, target, period):
    def run(name):
        (values,) = column_under(name, rest, [{"R.value": target}], span=3600, period=period)
        return figures(values, target, target - 0.04)

    what = f"0.04 to {target} under the self-tuner"
    overshoot, settling, _ = run("self-tuner, after one sample")
    ours = f"overshoot {overshoot:.0f} %, settling {settling:.0f} s"
    note = "Started from a = 13, -12, where his estimator jumps before its first move. His law is quicker"
    compare.holds(what, "it gets there", ours, overshoot < 3 and settling < 3600, basis="inferred", note=note)
    why = "Ours makes no such jump, so it swings, falls back with an alarm, and only then settles at a lower gain"
    compare.differs(
        f"{what}, from his a = 18, -7: overshoot %", 0, run("self-tuner, printed start")[0], abs=3, note=why
    )


def test_it_is_learning_that_settles_a_tuning_which_would_cycle():
    learning, fixed = (
        figures(
            column_under(
                "self-tuner from MV 0.03",
                {"holdup": 0.02},
                [{"R.value": 0.05, "L.adapt": adapt}, {"R.value": 0.08}],
            )[1],
            0.08,
        )
        for adapt in (True, False)
    )
    assert learning[1] < 900 < 1700 < fixed[1]
    assert learning[2] < 0.6 * fixed[2]
