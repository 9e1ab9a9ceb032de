"""The absorber's printed runs. Times are in minutes, as in print, and a row is t, x1, x2, l2, l1."""

import numpy as np
import pytest

from support import flow, plant_of, record

SOURCE = "Gas absorber and its companions (Olgun, 1977)"
UNCHECKED = {
    "The plots of every run (Figs 8 to 24)": "They are lost, and only the tables survive.",
    "The valve's curves": "No test of them was printed. They are tested against their formulas.",
    "PI sampled every 0.01 s matches the analog loop": "No table was printed. The rows for the analog loop show "
    "the same at 0.2 s, once the hold's delay is made up.",
    "The Runge-Kutta-England integrator and Wegstein's iteration": "Loopwright uses scipy in their place, so "
    "only their results are compared.",
}
_ = np.nan  # unreadable in print
SET_POINT = 0.0008072
COLUMNS = ("column.x1", "column.x2", "column.l2", "column.l1")

LOAD_STEP = [
    (1.1, 0.0008593, 0.0006431, 0.4, 0.4),
    (1.2, 0.0008805, 0.0006651, 0.4, 0.4),
    (1.3, 0.0008905, 0.0006796, 0.4, 0.4),
    (1.5, 0.0008981, 0.0006927, 0.4, 0.4),
    (3.0, 0.0009011, 0.0006982, 0.4, 0.4),
]
WATER_STEP = [
    (1.1, 0.0007962, 0.0006421, 0.2735774, 0.3471469),
    (1.2, 0.0007971, 0.0006633, 0.2270682, 0.2811987),
    (1.4, 0.0008201, 0.0006988, 0.2036634, 0.2183156),
    (3.0, 0.0008444, 0.0007373, 0.2, 0.2),
]
# For each run of Table 2: the band in %, the repeats a minute, the simulated peak of x1, and the printed rows.
PI_RUNS = {
    1: (4, 6, 8.9997e-4, [
        (0.2, _, 0.0006419, 0.4157363, 0.4036305),
        (0.5, _, 0.0006279, 0.6663919, 0.5746580),
        (1.0, _, 0.0004819, 0.9100548, 0.9041717),
        (1.5, _, 0.0005059, 0.7077608, 0.7456512),
        (2.0, _, 0.0005471, 0.6992978, 0.6869054),
        (3.6, 0.0008102, 0.0005285, 0.7333105, 0.7315593),
        (5.0, 0.0008071, 0.0005245, 0.7408371, 0.7414588),
        (7.5, 0.0008072, 0.0005242, 0.7436708, 0.7436286),
    ]),
    2: (4, 7.8, 9.0119e-4, [
        (3.6, 0.0008309, 0.0005519, 0.7117367, 0.6872029),
        (4.0, 0.0008078, 0.0005154, 0.8091887, 0.7924753),
        (5.0, 0.0008162, 0.0005391, 0.7027056, 0.6999195),
        (7.0, 0.0008108, 0.0005262, 0.7530850, 0.7458786),
    ]),
    3: (4, 4.29, 8.9876e-4, [
        (3.6, 0.0008073, 0.0005244, 0.7429645, 0.7428951),
        (4.0, 0.0008073, 0.0005243, 0.7435039, 0.7433953),
        (5.0, 0.0008072, 0.0005242, 0.7434234, 0.7434331),
    ]),
    4: (3.077, 6, 9.0154e-4, []),
    5: (5.71, 6, 8.9850e-4, [
        (2.8, 0.0008095, 0.0005264, 0.7435268, 0.7411661),
        (3.0, 0.0008080, 0.0005246, 0.7460962, 0.7448270),
        (4.0, 0.0008070, 0.0005241, 0.7429568, 0.7432313),
    ]),
}  # fmt: skip
FEEDFORWARD = [
    (0.55, 0.0008480, 0.0006214, 0.5341709, 0.4307595),
    (0.60, 0.0008761, 0.0006154, 0.6155498, 0.4901053),
    (0.65, 0.0008878, 0.0006093, 0.6649085, 0.5507796),
    (0.80, 0.0008692, 0.0005846, 0.7240177, 0.6730864),
    (1.00, 0.0008321, 0.0005515, 0.7386973, 0.7272093),
    (2.50, 0.0008079, 0.0005253, 0.7409949, 0.7409949),
]


def simulate(period, minutes, events, *, blocks=None, models=None, **column):
    scenario = {"duration": f"{minutes}min", "events": [{"at": f"{at}min", "set": one} for at, one in events]}
    plant = plant_of(
        f"blocks: {flow(blocks or {})}",
        f"models: {flow({'column': {'type': 'gas-absorber'} | column} | (models or {}))}",
        f"scenarios: {{s: {flow(scenario)}}}",
        tasks=f"{{main: {{period: {period}s}}}}",
    )
    return np.array(record(plant, "s", *COLUMNS)).T / [60, 1, 1, 1, 1]


def under_pi(period, minutes, band, repeats, **keys):
    """Olgun's valve passes 0.4 lbmol/min at an output of zero, and 0.705 more for each 1 %."""
    rest = 0.4 / 0.705
    loop = {"type": "pid", "pv": "x1", "out": "opening", "sp": SET_POINT, "mode": "auto", "action": "direct"}
    loop |= {"kp": 1e4 / band, "ti": f"{1 / repeats}min"} | keys
    valve = {"type": "valve", "cv": 70.5, "lag": "0.08333min", "rest": {"demand": rest}}
    return simulate(
        period,
        minutes,
        [(0.1, {"column.load": 0.00096})],
        blocks={"loop": loop},
        models={"valve": valve | {"ports": {"demand": "opening"}}},
        ports={"water": "valve.flow", "x1": "x1"},
        tolerance=1e-8,
    )


def under_analog_pi(minutes, band, repeats, period=0.2):
    """Holding the output delays it by half a period, which a derivative time of as much makes up."""
    return under_pi(period, minutes, band, repeats, td=f"{period / 2}s", derivative_filter="off")


def at(run, times):
    return np.transpose([np.interp(times, run[:, 0], column) for column in run.T])


def check(compare, what, rows, run, flows, basis="independent", note=""):
    rows = np.array(rows)
    ours = at(run, rows[:, 0])
    for name, part, tolerance in (("mole fractions", slice(1, 3), 1.5e-7), ("flows", slice(3, 5), flows)):
        legible = ~np.isnan(rows[:, part])
        published, found = rows[:, part][legible], ours[:, part][legible]
        compare(f"{what}: {name}", published, found, abs=tolerance, basis=basis, note=note)


def test_a_load_step(compare):
    run = simulate(6, 3, [(1, {"column.load": 0.00096})])
    compare("Absorber at rest: x1 and x2", [0.0008072, 0.0006255], run[0, 1:3], abs=5e-8, basis="independent")
    check(compare, "Absorber, load step (Appendix C-2)", LOAD_STEP, run, 2e-5)


def test_a_step_of_water(compare):
    run = simulate(6, 3, [(1, {"column.water": 0.2})])
    note = "The step is timed at 1 min, as the table shows; the listing reads 4"
    check(compare, "Absorber, water halved (Appendix C-2)", WATER_STEP, run, 2e-5, "inferred", note)


@pytest.mark.parametrize("number", PI_RUNS)
def test_analog_pi(compare, number):
    band, repeats, peak, rows = PI_RUNS[number]
    run = under_analog_pi(rows[-1][0] if rows else 0.6, band, repeats)
    what = f"Absorber under analog PI, run {number}"
    note = {
        2: "7.8 repeats a minute; print has 7.3, and 1 / 0.126",
        3: "A valve gain of 0.705; print has 0.075",
    }
    if rows:
        basis = "inferred" if number in note else "independent"
        check(compare, f"{what} (Appendix D)", rows, run, 1e-4, basis, note.get(number, ""))
    compare(f"{what}: peak of x1", peak, run[:, 1].max(), abs=2e-8, basis="simulated")


def test_static_feedforward(compare):
    held = 0.0008079
    law = f"1.377 * (load - {held} + sqrt((load - {held}) * (load + 3 * {held}))) / (2 * {held})"
    # The printed run starts from the steady state of a slightly higher load, and leaves the water alone until the step.
    run = simulate(
        3,
        2.5,
        [(0, {"load": 0.00086}), (0.5, {"load": 0.00096})],
        blocks={"ahead": {"type": "calc", "expr": f"0.4 if load == 0.00086 else {law}", "out": "water"}},
        rest={"load": 0.00086 * held / 0.00080722},
        ports={"water": "water", "load": "load"},
    )
    check(compare, "Absorber under static feedforward (Appendix F-2)", FEEDFORWARD, run, 1e-5)


def slowly_sampled(gain, repeats, minutes=5):
    """The faster task is there to time the load step."""
    loop = {"type": "pid", "task": "slow", "pv": "x1", "out": "opening", "sp": SET_POINT, "mode": "auto"}
    loop |= {"action": "direct", "kp": gain, "ti": f"{1 / repeats}min"}
    plant = plant_of(
        f"blocks: {{loop: {flow(loop)}}}",
        f"""
        models:
          valve: {{type: valve, cv: 70.5, lag: 0.08333min, rest: {{demand: {0.4 / 0.705}}}, ports: {{demand: opening}}}}
          column: {{type: gas-absorber, tolerance: 1e-7, ports: {{water: valve.flow, x1: x1}}}}
        scenarios: {{s: {{duration: {minutes}min, events: [{{at: 6s, set: {{column.load: 0.00096}}}}]}}}}
        """,
        tasks="{fast: {period: 2s}, slow: {period: 10s}}",
    )
    return np.array(record(plant, "s", "x1")).T / [60, 1]


@pytest.mark.parametrize(
    ("gain", "repeats", "theirs"),
    [(2500, 6, [7.773, 8.427, 7.878, 8.107]), (3250, 6, [7.383, 8.882, 8.005, 8.676]), (2500, 7.8, [7.485, 8.850, 7.619, 8.516])],
)  # fmt: skip
def test_pi_sampled_every_ten_seconds(compare, gain, repeats, theirs):
    ours = at(slowly_sampled(gain, repeats), [1, 2, 3, 5])[:, 1] * 1e4
    what = f"Absorber under PI every 10 s, gain {gain}, {repeats} repeats a minute: 10,000 x1 at 1, 2, 3 and 5 min"
    compare(what, theirs, ours, abs=0.005, basis="simulated")


@pytest.mark.parametrize(("period", "limit"), [(None, 4315), (10, 3336)])
def test_the_gain_at_which_the_loop_goes_unstable(compare, period, limit):
    """Near the final state. The ratio is by how much the swing grows in 10 s."""

    def ratio(gain):
        loop = {
            "type": "pid",
            "pv": "x1",
            "out": "opening",
            "sp": SET_POINT,
            "mode": "auto",
            "action": "direct",
        }
        loop |= {"kp": gain, "ti": "10s"} | ({} if period else {"td": "0.5s", "derivative_filter": "off"})
        valve = {"type": "valve", "cv": 70.5, "lag": "5s", "rest": {"demand": 0.74345 / 0.705}}
        run = simulate(
            period or 1,
            5,
            [(0, {"column.load": 0.000961})],
            blocks={"loop": loop},
            models={"valve": valve | {"ports": {"demand": "opening"}}},
            rest={"water": 0.74345, "load": 0.00096},
            ports={"water": "valve.flow", "x1": "x1"},
        )
        error = run[run[:, 0] >= 1.5, 1][:: 1 if period else 10] - SET_POINT
        (_, square), *_ = np.linalg.lstsq(np.transpose([error[1:-1], error[:-2]]), error[2:])
        return np.sqrt(-square)

    below, above = ratio(0.98 * limit), ratio(1.02 * limit)
    ours = limit * (0.98 + 0.04 * (1 - below) / (above - below))
    assert below < 1 < above
    what = (
        f"Absorber under PI {'every 10 s' if period else '(analog)'}, 6 repeats a minute: highest stable gain"
    )
    compare(what, limit, ours, rel=0.01, basis="simulated")
