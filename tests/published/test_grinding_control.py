"""The Lake Dufault circuit under control, with ideal instruments and the thesis's step of 0.1 min."""

import functools

import numpy as np
import pytest

from loopwright.plantfile import load
from support import flow, plant_of, record

SOURCE = "Grinding circuit (McDougall, 1987)"
UNCHECKED = {
    "The response curves, and the self-tuner's estimates": "The figures are lost from our copy of the thesis.",
    "Whether a decoupler or the compensator is better than plain PI": "The thesis judged that by eye, from the lost curves. By IAE, several verdicts go the other way.",
    "Hardness carried with the pulp, and two ores": "The thesis gives their equations, but no parameters or results.",
}
SPANS = "The controllers' spans are not given, and were chosen to match the sample run and which cases are stable."

PER_SPAN = 100 / 2.43  # the thesis's gains are in % of span, and the level's span is the height of the sump
HARDER, FINER = "{at: 2min, set: {m.hardness: 50}}", "{at: 2min, set: {L1.sp: 83.48}}"
SERVO = {"I": (-10, 2, 82.3, 1.385), "II": (10, 2, 41.2, 5)}


def term(gain, lag, delay=0, lead=0):
    return {"gain": gain, "lags": [f"{lag}min"], "delay": f"{delay}min", "leads": [f"{lead}min"] * bool(lead)}


def decoupler(d12, d21):
    return {"terms": [[{"gain": 1}, d12], [d21, {"gain": 1}]]}


LINEAR = [[term(-0.179, 4.18), term(0.337, 2.32, 0.18)], [term(0.161, 77.6, 0.62), term(0.199, 80.1, 0.1)]]
APART_I = decoupler(term(1.88, 2.32, 0.18, 4.185), term(-0.809, 77.6, 0.52, 80.1))
APART_I_CUT = decoupler(term(1.88, 2.32, 0.18, 1), term(-0.809, 77.6, 0.52, 1))
APART_II = decoupler(term(0.531, 4.185, 0, 2.32), term(-1.24, 80.1, 0, 77.6))
STATIC = {"dynamic": False}
CASES = {
    "I, Cohen-Coon": {"tuning": (-2100, 0.033, 3600, 0.33), "integral": "backward"},
    "I, regulatory": {"tuning": (-40, 0.5, 82.3, 1.385)},
    "I, servo": {},
    "I, servo, linear model": {"linear": True},
    "I, compensator, linear model": {"linear": True, "compensated": True},
    "I, compensator retuned, linear model": {
        "tuning": (-15, 2, 41.2, 1.385),
        "linear": True,
        "compensated": True,
    },
    "I, static decoupler": {"apart": APART_I | STATIC},
    "I, dynamic decoupler": {"apart": APART_I},
    "I, dynamic decoupler with short leads": {"apart": APART_I_CUT},
    "II, Cohen-Coon": {"tuning": (35.6, 0.5, 700, 2)},
    "II, regulatory": {"tuning": (15, 0.5, 41.2, 5)},
    "II, servo": {},
    "II, servo, linear model": {"linear": True},
    "II, detuned, linear model": {"tuning": (3, 2, 20.6, 5), "linear": True},
    "II, compensator": {"tuning": (3, 2, 10, 5), "compensated": True},
    "II, static decoupler": {"apart": APART_II | STATIC},
    "II, dynamic decoupler": {"apart": APART_II},
}
CYCLING = ("I, Cohen-Coon", "I, dynamic decoupler", "II, Cohen-Coon", "II, servo, linear model")
# The IAE of the size in % min and the largest error of level in mm: after harder ore, then after a finer set point.
SIMULATED = {
    "I, regulatory": (0.255, 0.2, 0.75, 11.5),
    "I, servo": (4.05, 0.2, 1.86, 4.3),
    "I, servo, linear model": (3.49, 1.3, 5.72, 11.0),
    "I, compensator, linear model": (4.22, 12.5, 1.70, 19.0),
    "I, compensator retuned, linear model": (3.06, 12.4, 1.47, 21.0),
    "I, static decoupler": (3.43, 0.1, 1.52, 1.5),
    "I, dynamic decoupler with short leads": (5.97, 0.2, 3.83, 4.3),
    "II, regulatory": (0.412, 2.2, 1.22, 23.3),
    "II, servo": (2.46, 2.2, 1.13, 14.1),
    "II, detuned, linear model": (7.20, 10.6, 3.65, 17.6),
    "II, compensator": (8.99, 19.2, 4.77, 22.4),
    "II, static decoupler": (2.78, 0.5, 1.22, 2.3),
    "II, dynamic decoupler": (2.79, 0.5, 1.17, 2.8),
}
# A decoupler's limits are those of its tags. Only the unstable one reaches them.
RACK = "devices: {d: {type: modbus, link: 'tcp://127.0.0.1:5020', outputs: {ore: {holding: 0, type: float64, range: [0, 100], safe: 0}, water: {holding: 4, type: float64, range: [0, 100], safe: 0}}}}"


def plant(
    pairing,
    events,
    minutes=100,
    tuning=None,
    linear=False,
    apart=None,
    compensated=False,
    period=6,
    samples=None,
    laws=({}, {}),
    **keys,
):
    kp1, ti1, kp2, ti2 = tuning or SERVO[pairing]
    outs = ["ore", "water"] if pairing == "I" else ["water", "ore"]
    blocks = {}
    for n, (pv, kp, ti) in enumerate([("size", kp1, ti1), ("level", kp2 * PER_SPAN, ti2)], 1):
        pi = {"type": "pid", "action": "reverse" if kp > 0 else "direct", "kp": abs(kp), "ti": f"{ti}min"}
        blocks[f"L{n}"] = (laws[n - 1] or pi | {"integral": "forward"} | keys) | {
            "pv": f"C.out{n}" if compensated else pv,
            "mode": "auto",
            **({} if apart else {"out": outs[n - 1], "limits": [0, 100]}),
        }
    if apart:
        blocks["D"] = {"type": "decoupler", "inputs": ["L1.out", "L2.out"], "out": outs} | apart
    if compensated:
        blocks["C"] = {
            "type": "dead-time-compensator",
            "pvs": ["size", "level"],
            "applied": ["ore", "water"],
            "model": LINEAR,
        }
    ports = {"ore": "ore", "sump_water": "water", "overflow_size": "size", "sump_level": "level"}
    return plant_of(
        RACK if apart is APART_I else "",
        f"blocks: {flow(blocks)}",
        f"models: {flow({'m': {'type': 'grinding-circuit', 'linear': linear, 'samples': samples, 'ports': ports}})}",
        f"scenarios: {{s: {{duration: {minutes}min, events: [{events}]}}}}",
        tasks=f"{{main: {{period: {period}s}}}}",
    )


class Run:
    def __init__(self, plant, since=0):
        times, size, level, self.ore, self.water, sp = np.array(
            record(plant, "s", "size", "level", "ore", "water", "L1.sp")
        )
        # Each step is charged with the error at its end, against the set point that held during it.
        errors = np.abs(size[1:] - sp[:-1]) * np.diff(times) / 60
        self.iae = errors[times[1:] > 60 * since].sum()
        self.level_error = 1000 * np.abs(level - level[0]).max()
        last = times >= times[-1] - 600
        self.swing = max(np.ptp(self.ore[last]), np.ptp(self.water[last]))
        """Of the input that moves more in the last 10 min, in t/h."""


@functools.cache
def run(case, events):
    """A step of the set point has played out by half of the thesis's 100 min."""
    minutes = 25 if case in CYCLING else 100 if events == HARDER else 50
    return Run(plant(case.split(",")[0], events, minutes, **CASES[case]))


def inferred(compare, *row):
    compare.holds(*row, basis="inferred", note="The spans, as for the sample run.")


def test_the_sample_run(compare):
    sampled = plant("I", HARDER, 20, samples=["rod_feed", "rod_product", "ball_product", "overflow"])
    flows = (
        "ore",
        "m.rod_feed_water",
        "m.ball_product_solids",
        "m.ball_product_water",
        "m.ball_product_flow",
    )
    sizes = ("m.rod_product_1", "m.rod_product_2", "m.rod_product_3", "m.overflow_16")
    ours = [column[-1] for column in record(sampled, "s", *flows, *sizes)[1:]]
    compare(
        "Sample run at 20 min, Appendix G.2: ore, rod water, and the ball mill's solids, water and pulp",
        [55.71, 9.83, 123.42, 32.49, 83.92],
        ours[:5],
        basis="inferred",
        abs=0.3,
        note=SPANS,
    )
    compare(
        "The same: the rod mill's three coarsest classes and the overflow's finest, %",
        [0.74, 1.14, 4.38, 39.22],
        ours[5:],
        basis="inferred",
        abs=0.15,
        note="The effect of hardness on the breakage rates was inferred, partly from the first of these.",
    )


@pytest.mark.parametrize("case", CASES)
def test_which_cases_are_stable(compare, case):
    cycles = case in CYCLING
    swings = [run(case, events).swing for events in (HARDER, FINER)]
    inferred(
        compare,
        f"Type {case}",
        "cycles" if cycles else "stable",
        "inputs move {:.1f} and {:.1f} t/h in the last 10 min of the two tests".format(*swings),
        min(swings) > 99 if cycles else max(swings) < 0.5,
    )


@pytest.mark.parametrize("case", SIMULATED)
def test_the_errors_of_the_stable_cases(compare, case):
    harder, finer = run(case, HARDER), run(case, FINER)
    what, theirs = f"Type {case}, after harder ore and a finer set point", SIMULATED[case]
    note = "In these rows our set-point runs last 50 min, and theirs 100." * (case == next(iter(SIMULATED)))
    areas = [harder.iae, finer.iae]
    compare(f"{what}: IAE of size, % min", theirs[::2], areas, basis="simulated", rel=0.1, note=note)
    errors = [harder.level_error, finer.level_error]
    compare(f"{what}: largest error of level, mm", theirs[1::2], errors, basis="simulated", rel=0.1, abs=0.1)


def test_both_pairings_end_at_the_same_flows(compare):
    for case in ("I, servo", "II, servo"):
        ends = [
            one[-1] for events in (HARDER, FINER) for one in (run(case, events).ore, run(case, events).water)
        ]
        what = f"Type {case}: ore and water at the end of each test, t/h"
        compare(what, [45.2, 59.9, 59.9, 52.35], ends, basis="simulated", abs=0.1)


@pytest.mark.parametrize("pairing", SERVO)
def test_the_regulatory_tuning_is_the_better_against_hardness(compare, pairing):
    tight, servo = (run(f"{pairing}, {tuning}", HARDER).iae for tuning in ("regulatory", "servo"))
    what = f"Type {pairing} against harder ore"
    inferred(
        compare,
        what,
        "the regulatory tuning beats the servo",
        f"IAE {tight:.2f} and {servo:.2f}",
        tight < servo,
    )


def test_the_compensator_keeps_the_linear_models_level_within_2_cm(compare):
    worst = max(run("I, compensator, linear model", events).level_error for events in (HARDER, FINER))
    what = "Type I, compensator, linear model: largest error of level"
    inferred(compare, what, "within 2 cm", f"{worst / 10:.1f} cm", worst < 20)


def settles(pairing, tuning, **keys):
    return Run(plant(pairing, FINER, 40, tuning, **keys)).swing < 0.5


def test_the_compensator_on_the_nonlinear_circuit(compare):
    what = "compensator: the level's gain, in % of span, halved until stable"
    first = next(gain for gain in (82.3, 41.2) if settles("I", (-10, 2, gain, 1.385), compensated=True))
    note = "The thesis shows a usable response at the servo gain. Here the water then cycles."
    compare.differs(f"Type I, {what}", 82.3, first, abs=1, note=note)
    second = next(gain for gain in (41.2, 20.6, 10) if settles("II", (3, 2, gain, 5), compensated=True))
    compare.differs(f"Type II, {what}", 10, second, abs=1, note="Here it is stable at the servo gain.")


TRAINING = ", ".join(
    f"{{at: {time}min, set: {{L1.sp: {81.05 * (1 + change / 100)}}}}}"
    for time, change in [(10, 1.5), (20, -1.5), (30, 0), (40, 1.5), (50, 0)]
)
SCHEDULE = f"{TRAINING}, {{at: 100min, set: {{m.hardness: 50}}}}"


def tuners(line):
    """The two self-tuners of that line of the example, on the tags that are used here."""
    entries = load("grinding-self-tuning").layout.entries
    for loop, span in (("AIC", [50, 100]), ("LIC", [0, 2.43])):
        keys = dict(entries[f"{loop}{line}"].raw) | {"task": None, "sp": None, "range": span}
        yield keys | {
            "inputs": [one | {"signal": one["signal"].replace(str(line), "")} for one in keys["inputs"]]
        }


@pytest.mark.parametrize(
    ("pairing", "line", "tuning", "theirs"),
    [("I", 1, (-5, 2, 10, 1.385), 12.0), ("II", 2, (5, 2, 5, 5), 8.4)],
)
def test_the_self_tuner_is_adequate_but_no_better_than_pi(compare, pairing, line, tuning, theirs):
    pi = Run(plant(pairing, SCHEDULE, 200, tuning, period=18, integral="trapezoidal"), since=35)
    compare(
        f"Type {pairing}, PI every 0.3 min: IAE of size from 35 min",
        theirs,
        pi.iae,
        basis="simulated",
        rel=0.1,
    )
    adaptive = Run(plant(pairing, SCHEDULE, 200, period=18, laws=list(tuners(line))), since=35)
    compare.holds(
        f"Type {pairing}, self-tuner",
        "stable, and a little worse than PI",
        f"IAE {adaptive.iae:.1f} against {pi.iae:.1f}",
        adaptive.swing < 0.5 and pi.iae < adaptive.iae < 1.5 * pi.iae,
        basis="inferred",
        note="The estimator's settings are not given, so ours has its defaults. The spans are as for the sample run.",
    )


def test_sampling_every_18_s_needs_lower_gains(compare):
    sampled, what = {"period": 18, "integral": "trapezoidal"}, "PI every 0.3 min"
    swing = Run(plant("I", FINER, 40, **sampled)).swing
    ours = f"inputs swing by {swing:.0f} t/h"
    inferred(compare, f"Type I, {what}", "the servo gains had to be cut", ours, swing > 50)
    tuning = next(one for one in (SERVO["II"], (5, 2, 5, 5)) if settles("II", one, **sampled))
    note = "The thesis cut these too, but here the loops are stable at the servo gains."
    compare.differs(f"Type II, {what}: stable gains, in % of span", (5, 5), tuning[::2], abs=1, note=note)
