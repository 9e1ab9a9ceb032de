"""The Lake Dufault circuit by itself: its steady state and its step responses."""

import functools

import numpy as np
import pytest

from loopwright.analysis.identify import identify
from loopwright.engine import Simulation
from loopwright_plants.grinding import Breakage, Ore
from loopwright_plants.grinding.lake_dufault import BALL, ROD, SIZES
from support import plant_of, record

SOURCE = "Grinding circuit (McDougall, 1987)"

STREAMS = {
    "rod_product": [0.44, 0.68, 2.80, 8.68, 13.27, 12.19, 10.10, 8.01, 6.80, 5.79, 4.86, 4.23, 3.64, 3.40, 2.27, 12.75],
    "cyclone_feed": [0.15, 0.24, 1.00, 3.15, 4.98, 4.96, 4.83, 5.11, 6.31, 7.94, 9.14, 9.20, 8.27, 7.12, 5.40, 22.23],
    "overflow": [0, 0, 0, 0, 0.01, 0.11, 0.42, 1.18, 2.85, 5.62, 8.76, 10.86, 11.24, 10.62, 8.62, 39.71],
    "underflow": [0.24, 0.37, 1.54, 4.85, 7.66, 7.57, 7.20, 7.22, 8.18, 9.18, 9.34, 8.30, 6.66, 5.23, 3.66, 12.80],
    "ball_product": [0, 0, 0.03, 0.16, 0.51, 1.05, 1.98, 3.54, 6.05, 9.09, 11.39, 11.87, 10.77, 9.13, 7.08, 27.34],
}  # fmt: skip
FORM = "The cut-size equation is lost, so its usual form is assumed, with the printed constants; the ore's density is worked back from printed flows."


def circuit(keys="", events="", minutes=0.1, period=6):
    return plant_of(
        f"models: {{m: {{type: grinding-circuit, {keys}}}}}",
        f"scenarios: {{s: {{duration: {minutes}min, events: [{events}]}}}}",
        tasks=f"{{main: {{period: {period}s}}}}",
    )


def test_the_breakage_tables_follow_from_their_laws(compare):
    ore = Ore(SIZES, 2.4)
    rod = Breakage.from_laws(ore, rate=0.0212, exponent=4.48, modulus=0.676, floor=0.0212)
    ball = Breakage.from_laws(ore, rate=1.045, exponent=1.818, modulus=0.652)
    compare(
        "Breakage functions and rates from their laws, Tables 5.1 and 5.2",
        [*ROD.fragments, *BALL.fragments, *ROD.rates, *BALL.rates],
        [*rod.fragments, *ball.fragments, *rod.rates, *ball.rates],
        basis="independent",
        abs=0.001,
    )


def test_the_steady_state(compare):
    simulation = Simulation(circuit(f"samples: [{', '.join(STREAMS)}]"), "s")
    next(iter(simulation))
    ours = {name[2:]: signal.value for name, signal in simulation.signals.items() if name.startswith("m.")}
    sizes = [[ours[f"{name}_{n}"] for n in range(1, 17)] for name in STREAMS]
    inferred = functools.partial(compare, basis="inferred", note="As for the size distributions.")
    inferred(
        "Size distributions of five streams, %, Tables 5.3 and 5.4",
        [*STREAMS.values()],
        sizes,
        abs=0.15,
        note=FORM,
    )
    inferred("Overflow size, % passing 100 mesh", 81.048, ours["overflow_size"], abs=0.02)
    inferred("Cyclone feed, m³/h", 168.8, ours["pump_flow"], abs=0.2)
    inferred(
        "Solids in the cyclone's feed and underflow, water in its underflow and overflow, t/h",
        [186.67, 121.27, 31.71, 59.33],
        [ours[name] for name in ("cyclone_feed_solids", "recycle", "underflow_water", "overflow_water")],
        abs=0.1,
    )
    inferred(
        "Sump level, m", 0.95573, ours["sump_level"], abs=0.005, note="The pipe's length was fitted to it."
    )
    compare.differs(
        "Cyclone pressure, kPa",
        36.5,
        ours["pressure"],
        abs=0.05,
        note="It is a figure from the real plant, and the thesis's own equation 3.28 gives ours.",
    )


@functools.cache
def response(port, rest, step, minutes):
    events = f"{{at: 0s, set: {{m.{port}: {rest + step}}}}}"
    times, size, level = np.array(
        record(
            circuit("", events, minutes, 6 if minutes < 400 else 60), "s", "m.overflow_size", "m.sump_level"
        )
    )
    return times / 60, {"size": (size - size[0]) / step, "level": (level - level[0]) / step}


STEPS = {
    "ore -10 %": ("ore", 65.4, -6.54, 250),
    "ore +5 %": ("ore", 65.4, 3.27, 400),
    "water +10 %": ("sump_water", 47.79, 4.779, 250),
    "water +5 %": ("sump_water", 47.79, 2.3895, 400),
    "hardness +50 %": ("hardness", 0, 50, 400),
    "hardness -50 %": ("hardness", 0, -50, 400),
}


def fit(output, step, minutes):
    """Gain, lag and dead time, from the times to 28.3 % and 63.2 % of the change at the end."""
    times, outputs = response(*STEPS[step])
    part = times <= minutes
    found = identify(times[part], {step: np.ones(sum(part))}, outputs[output][part], "reaction-curve", [0])
    return found.effects[0].gain, found.effects[0].dynamics.lag, found.effects[0].dynamics.delay


WATER = "That the rod mill's water follows the ore is inferred from the sample run."
HARDNESS = "That hardness scales the breakage rates by 1 - hardness / 100 is inferred from these gains."


@pytest.mark.parametrize(
    ("output", "step", "minutes", "equation", "gain", "lag", "delay"),
    [
        ("size", "ore -10 %", 250, "5.6", -0.249, 9.81, None),
        ("size", "ore -10 %", 20, "5.12", -0.179, 4.185, None),
        ("size", "water +10 %", 250, "5.7", 0.219, 1.32, None),
        ("size", "water +10 %", 20, "5.13", 0.337, 2.32, None),
        ("level", "ore +5 %", 400, "5.9", 0.161, 77.6, None),
        ("level", "water +5 %", 400, "5.10", 0.199, 80.0, None),
        ("size", "hardness +50 %", 250, "5.8", -0.184, 22.7, 9.6),
        ("size", "hardness -50 %", 250, "5.14", -0.0881, 12.4, 8.8),
        ("level", "hardness +50 %", 400, "5.11", 0.0186, 84.5, 19.8),
        ("level", "hardness -50 %", 400, "5.15", 0.00959, 80.1, 15.1),
    ],
)
def test_the_fit_to_a_step(compare, output, step, minutes, equation, gain, lag, delay):
    ours, what = (
        fit(output, step, minutes),
        f"{output.capitalize()} over {minutes} min of {step}, eq. {equation}",
    )
    note = HARDNESS if "hardness" in step else WATER if "ore" in step else ""
    basis = "inferred" if note else "independent"
    compare(f"{what}: gain", gain, ours[0], basis=basis, rel=0.05, note=note)
    compare(f"{what}: lag, min", lag, ours[1], basis=basis, rel=0.06, note=note and "As for the gain.")
    if delay:
        compare(f"{what}: dead time, min", delay, ours[2], basis=basis, abs=1, note="As for the gain.")


def test_the_short_dead_times(compare):
    cases = [("size", "water +10 %", 250), ("size", "water +10 %", 20), ("level", "ore +5 %", 400), ("level", "water +5 %", 400)]  # fmt: skip
    compare.differs(
        "Dead times of eqs 5.7, 5.13, 5.9 and 5.10, min",
        [0.15, 0.18, 1.61, 0.42],
        [round(fit(*case)[2], 2) for case in cases],
        rel=0.25,
        note="Each is the small difference of two long times, so a slight change in the curve moves it a lot.",
    )
