"""The regrind mill of Adel, Ulsoy and Sastry (1983). Times are in hours, and gains in kg/h per m2/kg."""

import functools
import math

import numpy as np
import pytest

from loopwright.engine import Simulation
from support import flow, plant_of, record

SOURCE = "Regrind mill (Adel, Ulsoy and Sastry, 1983)"
UNCHECKED = {
    "The errors of Table II": "Its pulse train (Fig. 4) is lost. A stand-in is compared with a separate simulation.",
    "Figs 5 to 12": "They are lost.",
    "The stability conditions 41 and 45": "They add nothing to conditions 36, 40 and 44.",
    "The stability condition 55": "It is damaged in print. With positive gains, condition 54 decided every case tried.",
}
INFERRED = "Inferred: the linear model, a horizon of 4 h, the delayed error, and a grindability of 100,000"

# Run: Kp, KI, KD, T and L; the printed error; that of a separate simulation, linear and nonlinear.
TABLE_1 = {
    1: ((0, 0, 0, 0, 0), 18.37, 18.297, 18.297),
    2: ((200, 0, 0, 0, 0), 7.52, 7.482, 8.204),
    3: ((400, 0, 0, 0, 0), 4.68, 4.649, 5.362),
    4: ((800, 0, 0, 0, 0), 2.66, 2.640, 3.184),
    5: ((400, 312.5, 0, 0, 0), 1.84, 1.836, 2.303),
    6: ((400, 625, 0, 0, 0), 0.98, 0.979, 1.256),
    7: ((400, 1250, 0, 0, 0), 0.50, 0.502, 0.644),
    8: ((400, 0, 0, 0, 0.2), 4.66, 4.634, 5.323),
    9: ((400, 0, 0, 0, 0.4), 4.84, 4.810, 5.356),
    11: ((400, 625, 0, 0, 0.2), 1.03, 1.023, 1.301),
    14: ((100, 0, 0, 0, 1), 9.70, 9.635, 9.877),
    15: ((90, 27.3, 0, 0, 1), 9.57, 9.501, 9.779),
    16: ((120, 60, 60, 0, 1), 8.17, 6.943, 7.552),
    17: ((120, 60, 60, 0.25, 1), 8.85, 7.052, 7.728),
    18: ((120, 60, 60, 0.5, 1), 9.54, 7.920, 8.320),
}
UNSTABLE = {10: (400, 0, 0, 0, 0.6), 12: (400, 625, 0, 0, 0.4), 13: (400, 625, 0, 0, 0.6)}
# Run: Kp, KI and KD per sample, and T; from a separate simulation, the largest pole and the stand-in's error.
TABLE_2 = {
    20: ((267, 0, 0, 0.25), 0.526, 6.41),
    21: ((160, 0, 0, 0.5), 0.359, 8.90),
    22: ((89, 0, 0, 1), 0.209, 12.09),
    23: ((47, 0, 0, 2), 0.225, 15.67),
    24: ((24, 0, 0, 4), 0.214, 19.92),
    25: ((186, 108, 0, 0.25), 0.644, 2.80),
    26: ((96, 96, 0, 0.5), 0.491, 5.96),
    27: ((45, 69, 0, 1), 0.455, 13.85),
    28: ((21, 43, 0, 2), 0.650, 18.67),
    29: ((9.9, 24, 0, 4), 0.786, 19.87),
    30: ((200, 240, 240, 0.25), 0.739, 1.65),
    31: ((85, 213, 120, 0.5), 0.675, 3.53),
    32: ((30, 154, 60, 1), 0.848, 9.85),
    33: ((9.1, 95, 30, 2), 0.840, 14.52),
    34: ((2.5, 53, 15, 4), 0.592, 29.65),
}
STEP = {"at": "0s", "set": {"mill.feed_surface": 97.5, "mill.grindability": 102_500}}


def mill(kp, ki, kd, period, delay, hours, *, per=1, linear=True, events=(STEP,), rows=None, **keys):
    """Negative gains are those of reverse action."""
    loop = {"type": "pid", "pv": "y", "out": "feed", "sp": 175, "mode": "auto", "form": "parallel"}
    loop |= {
        "action": "reverse" if min(kp, ki, kd) < 0 else "direct",
        "per": f"{per}h",
        "derivative_filter": "off",
    }
    loop |= {"kp": abs(kp), "ki": abs(ki), "kd": abs(kd)} | keys
    model = {"type": "regrind-mill", "linear": linear, "analyser_delay": f"{delay}h"}
    scenario = {"duration": f"{hours}h", "record": rows and f"{rows}h", "events": list(events)}
    scenario["measure"] = {"e": {"of": "y", "target": 175, "weight": "feed"}}
    return plant_of(
        f"blocks: {{loop: {flow(loop)}}}",
        f"models: {{mill: {flow(model | {'ports': {'feed': 'feed', 'analysis': 'y'}})}}}",
        f"scenarios: {{s: {flow(scenario)}}}",
        tasks=f"{{main: {{period: {period}h}}}}",
    )


def mean_error(plant):
    verdict = Simulation(plant, "s").finish()
    assert verdict.status == "passed"
    return verdict.figures["e"]["mean_error"]


def continuous(kp, ki, kd, delay, hours, period=0.01, **keys):
    """Holding the output delays it by half a period, which as much derivative time makes up."""
    return mill(kp, ki, kd + kp * period / 2, period, delay, hours, **keys)


@functools.cache
def step_error(kp, ki, kd, period, delay, **keys):
    if period:
        return mean_error(mill(kp, ki, kd, period, delay, 4, rows=0.0125, **keys))
    return mean_error(continuous(kp, ki, kd, delay, 4, **keys))


@pytest.mark.parametrize("run", [run for run in TABLE_1 if run < 16])
def test_table_1(compare, run):
    settings, published, *_ = TABLE_1[run]
    kp, ki, _, _, delay = settings
    what = f"Table I, run {run} (Kp {kp}, KI {ki}, delay {delay} h): weighted error"
    note = INFERRED if run == 1 else "As for run 1"
    compare(what, published, step_error(*settings), rel=0.015, basis="inferred", note=note)


@pytest.mark.parametrize(("linear", "column"), [(True, 2), (False, 3)])
def test_table_1_against_a_separate_simulation(compare, linear, column):
    ours = [step_error(*row[0], **({} if linear else {"linear": False})) for row in TABLE_1.values()]
    what = f"The stable runs of Table I on the {'linear' if linear else 'nonlinear'} model"
    compare(what, [row[column] for row in TABLE_1.values()], ours, rel=0.005, basis="simulated")


@pytest.mark.parametrize("run", [16, 17, 18])
def test_the_pid_runs_of_table_1_fit_only_without_their_derivative(compare, run):
    (kp, ki, kd, period, delay), published, *_ = TABLE_1[run]
    what, note = f"Table I, run {run}", "The printed error fits a KD of 0, not the 60 stated"
    compare.differs(f"{what}, with its derivative", published, step_error(kp, ki, kd, period, delay), rel=0.015, note=note)  # fmt: skip
    ours = step_error(kp, ki, 0, period, delay, **({"integral": "trapezoidal"} if period else {}))
    note = "As for run 1; and a KD of 0, with a trapezoidal integral"
    compare(f"{what}, without its derivative", published, ours, rel=0.015, basis="inferred", note=note)


def peaks(kp, ki, kd, delay):
    """The largest deviation in each of three spells of 4 h."""
    _, surface = record(continuous(kp, ki, kd, delay, 12), "s", "mill.surface")
    return abs(np.reshape(surface[1:], (3, -1)) - 175).max(axis=1)


@pytest.mark.parametrize("run", UNSTABLE)
def test_the_unstable_runs_of_table_1(compare, run):
    kp, ki, kd, _, delay = UNSTABLE[run]
    ours = peaks(kp, ki, kd, delay + 0.0005)
    what = f"Table I, run {run} (Kp {kp}, KI {ki}, delay {delay} h)"
    words = "peaks of " + ", ".join(f"{one:.1f}" for one in ours) + " in turn, 4 h apart"
    compare.holds(what, "unstable", words, ours[2] > 2 * ours[1] > 3 * ours[0], basis="independent")
    if theirs := {10: [15.3, 31.6, 81.4], 12: [17.4, 50.6, 126.6]}.get(run):
        note = "Ours has 0.0005 h more delay, which is half of that simulation's step"
        compare(f"{what}: those peaks", theirs, ours, rel=0.01, basis="simulated", note=note)


def pole(values, order):
    """The largest root of the recurrence that a free response obeys."""
    values = np.array(values) - 175
    rows = np.lib.stride_tricks.sliding_window_view(values, order + 1)
    rows = rows / abs(rows).max(axis=1, keepdims=True)
    weights = np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
    return abs(np.roots([1, *-weights[::-1]])).max()


def kick(period):
    return [{"at": f"{at}h", "set": {"mill.feed_surface": value}} for at, value in ((0, 175), (period, 75))]


def sampled_pole(kp, ki, kd, period, delay=0):
    order = 1 + bool(ki) + bool(kd) + bool(delay)
    _, y = record(
        mill(kp, ki, kd, period, delay, (2 * order + 3) * period, per=period, events=kick(period)), "s", "y"
    )
    return pole(y[2:], order)


@pytest.mark.parametrize(("ki", "margin"), [(0, 0.471), (625, 0.348)])
def test_the_delay_margins(compare, ki, margin):
    def growth(delay):
        _, y = record(continuous(400, ki, 0, delay, 6, events=kick(0.2)), "s", "y")
        return pole(y[300::20], 2 + bool(ki))

    below, above = growth(0.98 * margin), growth(1.02 * margin)
    assert below < 1 < above
    ours = margin * (0.98 + 0.04 * (1 - below) / (above - below))
    compare(f"The longest stable delay at Kp 400, KI {ki}, in h", margin, ours, abs=0.001, basis="simulated")


def test_the_offsets(compare):
    ours = [record(mill(kp, 0, 0, 0.2, 0, 16), "s", "y")[1][-1] - 175 for kp in (0, 200, 400, 800)]
    theirs = [25 / (1 + 0.01 * kp) for kp in (0, 200, 400, 800)]
    compare("Offset under Kp of 0, 200, 400 and 800 (eqs 34 and 35)", theirs, ours, abs=1e-3, basis="inferred", note="As for run 1")  # fmt: skip
    ours = record(mill(400, 625, 0, 0.2, 0, 16), "s", "y")[1][-1] - 175
    compare("Offset under PI (eq. 39)", 0, ours, abs=1e-3, basis="independent")


def test_the_limits_of_continuous_control(compare):
    def growth(kp, ki=0, kd=0):
        period = 0.02
        _, y = record(mill(kp, ki, kd, period, 0, 0.3, events=kick(period)), "s", "y")
        return pole(y[2:], 1 + bool(ki) + bool(kd))

    for what, limit, inside, outside in (
        ("Kp (eq. 36)", "above -100", growth(-95), growth(-105)),
        ("KI (eq. 40)", "above 0", growth(0, 20), growth(0, -20)),
        ("KD (eq. 44)", "above -100", growth(0, 0, -95), growth(0, 0, -105)),
    ):
        words = f"a growth per sample of {inside:.4f} just inside, and {outside:.4f} just outside"
        compare.holds(f"Continuous control is stable for {what}", limit, words, inside < 1 < outside, basis="independent")  # fmt: skip


def ultimate(period):
    return (1 + math.exp(-period)) / (0.01 * -math.expm1(-period))


def test_the_limit_of_sampled_p_control(compare):
    periods = (0.25, 0.5, 1, 2, 4)
    inside, outside = (
        [sampled_pole(share * ultimate(one), 0, 0, one) for one in periods] for share in (0.95, 1.05)
    )
    words = f"poles of at most {max(inside):.3f} at 0.95 of it, and at least {min(outside):.3f} at 1.05"
    what = "Sampled P control, at five periods (eq. 49)"
    compare.holds(what, "stable below Ku", words, max(inside) < 1 < min(outside), basis="independent")


@pytest.mark.parametrize("derivative", [False, True])
def test_the_limits_of_sampled_pi_and_pid_control(compare, derivative):
    random, verdicts = np.random.default_rng(1983), []
    for _ in range(20):
        period = float(random.choice([0.25, 0.5, 1, 2]))
        kp, ki, kd = (
            ultimate(period)
            * random.uniform(0.05, [0.7, 1.2, 0.3] if derivative else [1, 2, 1])
            * [1, 1, derivative]
        ).tolist()
        expected = 2 * kp + ki + 4 * kd < 2 * ultimate(period)
        verdicts.append((expected, sampled_pole(kp, ki, kd, period) < 1))
    stable = sum(expected for expected, _ in verdicts)
    compare.holds(
        "Sampled PID control (eq. 54)" if derivative else "Sampled PI control (eq. 51)",
        f"stable while 2 Kp + KI{' + 4 KD' * derivative} < 2 Ku",
        f"so for 20 random sets of positive gains, {stable} of them stable",
        all(expected == found for expected, found in verdicts) and 3 < stable < 17,
        basis="independent",
    )


def test_the_poles_of_table_2(compare):
    ours = [sampled_pole(*settings, 0.125) for settings, *_ in TABLE_2.values()]
    theirs = [row[1] for row in TABLE_2.values()]
    compare("Table II: the largest pole of each tuning", theirs, ours, abs=1e-3, basis="simulated")
    ours = [sampled_pole(*TABLE_2[run][0]) for run in (30, 31, 32)]
    note = "So runs 31 and 32 are stable only with the delay, though the paper says that all passed its tests"
    what = "Table II, runs 30 to 32 with no delay: the largest pole"
    compare(what, [0.993, 1.074, 1.060], ours, abs=1e-3, basis="simulated", note=note)


def test_table_2_under_a_stand_in_for_its_pulses(compare):
    pulses = [
        {"at": f"{4 * n}h", "set": {"mill.feed_surface": 75 + 22.5 * (-1) ** n, "mill.grindability": 1e5 + 2500 * (-1) ** n}}
        for n in range(6)
    ]  # fmt: skip

    def error(kp, ki, kd, period):
        return mean_error(mill(kp, ki, kd, period, 0.125, 24, per=period, events=pulses, rows=0.025))

    idle, ours = error(0, 0, 0, 4), np.array([error(*settings) for settings, *_ in TABLE_2.values()])
    note = "The stand-in is the step of Table I, reversed every 4 h for 24 h"
    theirs = [16.12, *(row[2] for row in TABLE_2.values())]
    compare(
        "Table II: weighted errors", theirs, [idle, *ours], rel=0.005, abs=0.01, basis="simulated", note=note
    )
    by_law = ours.reshape(3, 5)
    for published, words, condition in (
        ("The error grows with the period", f"from {by_law[:, 0].max():.1f} or less to {by_law[:, 4].min():.1f} or more", np.all(np.diff(by_law) > 0)),
        ("Run 30 is best", f"{by_law[2, 0]:.2f}, and the next {np.sort(ours)[1]:.2f}", ours.argmin() == 10),
        ("Up to 1 h, every law beats no control", f"at most {by_law[:, :3].max():.1f}, against {idle:.1f}", by_law[:, :3].max() < idle),
        ("At 4 h, every law is worse than none", f"at least {by_law[:, 4].min():.1f}, against {idle:.1f}", by_law[:, 4].min() > idle),
    ):  # fmt: skip
        compare.holds(
            "Table II, ranking", published, words, condition, basis="inferred", note="With the stand-in"
        )
    note = "With the stand-in, PI is ahead of P here"
    compare.differs(
        "Table II, runs 20 and 25: P and PI every 0.25 h", [4.89, 5.29], by_law[:2, 0], rel=0.015, note=note
    )
