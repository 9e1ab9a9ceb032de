"""The ideal 2 by 2 plant of the thesis's Appendices E and F. One second stands for each minute."""

import numpy as np
import pytest

from support import flow, plant_of, record

SOURCE = "Bench plant, 2 by 2 (McDougall, 1987)"
QUIRKS = "As in the thesis's program, the lags follow Euler's method, each ISE starts one lag after the step, the plant's dead times are one step too long, and the compensator's two."

STEP = 0.1
BENCH = (((2, 5, 1), (1, 40, 3)), ((1, 30, 2), (2, 20, 1)))
SWAPPED = (BENCH[0], ((1, 30, 1), (2, 20, 2)))
VARIANT = (BENCH[0], ((1, 20, 2), (2, 30, 1)))
COHEN_COON, DETUNED = ((2.29, 2.35), (9.04, 3.02)), ((2, 100), (2, 100))


def euler(lag):
    """The lag whose exact samples are those that Euler's method gives for this one."""
    return -STEP / np.log(1 - STEP / lag)


def matrix(plant, steps_late=0):
    return [
        [
            {"gain": gain, "lags": [f"{euler(lag):.6f}s"], "delay": f"{delay + steps_late * STEP:g}s"}
            for gain, lag, delay in row
        ]
        for row in plant
    ]


def errors(plant, tunings, decoupled=False, compensated=False, duration=50):
    """The times and both errors, as the first set point steps from 50 to 55."""
    blocks = {
        f"L{n}": {
            "type": "pid",
            "pv": f"C.out{n}" if compensated else f"y{n}",
            "out": None if decoupled else f"u{n}",
        }
        | {
            "sp": 50,
            "mode": "auto",
            "action": "reverse",
            "kp": kp,
            "ti": f"{ti}s",
            "integral": "forward",
            "limits": [0, 100],
        }
        for n, (kp, ti) in enumerate(tunings, 1)
    }
    if decoupled:
        blocks["D"] = {
            "type": "decoupler",
            "inputs": ["L1.out", "L2.out"],
            "out": ["u1", "u2"],
            "model": matrix(plant),
        }
    if compensated:
        blocks["C"] = {
            "type": "dead-time-compensator",
            "pvs": ["y1", "y2"],
            "applied": ["u1", "u2"],
            "model": matrix(plant, 2),
        }
    model = {"type": "transfer-matrix", "model": matrix(plant, 1), "rest": {"in": [50, 50], "out": [50, 50]}}
    model["ports"] = {"in1": "u1", "in2": "u2", "out1": "y1", "out2": "y2"}
    bench = plant_of(
        f"blocks: {flow(blocks)}",
        f"models: {flow({'m': model})}",
        f"scenarios: {{s: {{duration: {duration}s, events: [{{at: 2s, set: {{L1.sp: 55}}}}]}}}}",
        tasks=f"{{main: {{period: {STEP}s}}}}",
    )
    times, y1, y2 = np.array(record(bench, "s", "y1", "y2"))
    return times, 55 - y1, 50 - y2


def ise(*case):
    times, *both = errors(*case)
    return [STEP * np.sum(error[times >= 2 + lag] ** 2) for error, lag in zip(both, (5, 20), strict=True)]


@pytest.mark.parametrize(
    ("what", "case", "published"),
    [
        ("PI", (BENCH, COHEN_COON), (41.8, 5.97)),
        ("PI and compensator", (BENCH, COHEN_COON, False, True), (0.377, 0.0241)),
        ("PI, decoupler and compensator", (BENCH, COHEN_COON, True, True), (0.344, 0.0290)),
        ("Dead times swapped, detuned PI", (SWAPPED, DETUNED), (33.4, 3.08)),
        ("Dead times swapped, compensator", (SWAPPED, COHEN_COON, False, True), (0.371, 0.0341)),
        ("Dead times swapped, decoupler and compensator", (SWAPPED, COHEN_COON, True, True), (0.349, 0.0287)),
    ],
)
def test_the_squared_errors(compare, what, case, published):
    note = QUIRKS if what == "PI" else "As for PI."
    compare(f"{what}: ISE of each loop", published, ise(*case), basis="inferred", rel=0.04, note=note)


def test_the_decoupler(compare):
    compare(
        "PI and decoupler: ISE of loop 2",
        0,
        round(ise(BENCH, COHEN_COON, True)[1], 9),
        basis="independent",
        abs=0.0001,
    )
    first, second = ise(SWAPPED, DETUNED, True)
    what = "Dead times swapped, detuned PI and decoupler: ISE of loop"
    compare(f"{what} 1", 35.0, first, basis="inferred", rel=0.04, note="As for PI.")
    note = "It is what is left of a near cancellation, so it depends on the details of the integration."
    compare.differs(f"{what} 2", 2.3e-5, second, rel=0.04, note=note)


@pytest.mark.parametrize(
    ("what", "plant", "tunings"),
    [("Dead times swapped", SWAPPED, COHEN_COON), ("Variant E.16", VARIANT, (COHEN_COON[0], (13.5, 3.11)))],
)
def test_the_altered_plants_need_detuning(compare, what, plant, tunings):
    times, _, error = errors(plant, tunings, duration=100)
    early, late = np.ptp(error[(times > 20) & (times < 50)]), np.ptp(error[times > 70])
    ours = f"loop 2 swings by {early:.1f}, and later by {late:.1f}"
    compare.holds(f"{what}, Cohen-Coon", "unstable", ours, late > 0.95 * early > 1, basis="independent")


def test_the_detuned_variant_is_still_short_at_100_min(compare):
    short = errors(VARIANT, DETUNED, duration=100)[1][-1]
    compare("Variant E.16, detuned: error of loop 1 at 100 min", 0.5, short, basis="independent", abs=0.1)
