"""Hacker's (1993) results for the crusher plant's model: its balance, gains and capacity, and the pass rate."""

import numpy as np
import pytest

from crushers import A3, at, bare, mean_product, starts, strategy

SOURCE = "Crusher plant (Hacker, 1993)"
# Table D(i). Across: a secondary split of 1, 0.9, ... 0. Down: the tertiary split.
PASSES = {
    0.05: (1.0, 3.0, 5.0, 7.0, 9.0, 11.0, 13.0, 15.0, 17.0, 19.0, 21.0),
    0.1: (1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 11.0),
    0.2: (1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 5.0, 5.5, 6.0),
    0.3: (1.0, 1.3, 1.7, 2.0, 2.3, 2.7, 3.0, 3.3, 3.7, 4.0, 4.3),
    0.4: (1.0, 1.3, 1.5, 1.8, 2.0, 2.3, 2.5, 2.8, 3.0, 3.3, 3.5),
    0.5: (1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 2.2, 2.4, 2.6, 2.8, 3.0),
    0.6: (1.0, 1.2, 1.3, 1.5, 1.7, 1.8, 2.0, 2.2, 2.3, 2.5, 2.7),
    0.7: (1.0, 1.1, 1.3, 1.4, 1.6, 1.7, 1.9, 2.0, 2.1, 2.3, 2.4),
    0.8: (1.0, 1.1, 1.3, 1.4, 1.5, 1.6, 1.8, 1.9, 2.0, 2.1, 2.3),
    0.9: (1.0, 1.1, 1.2, 1.3, 1.4, 1.6, 1.7, 1.8, 1.9, 2.0, 2.1),
    1.0: (1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2.0),
}
FLOAT = 1e-9  # for a difference that is exactly the tolerance


def slopes(**inputs):
    """Of levels C and E in %/h, after a step from the balance at 320 t/h and once it has gone round the belt."""
    run = bare("8min", at("0s", **inputs), period="4min")
    return np.array([15 * (run[level][2] - run[level][1]) for level in ("level_c", "level_e")])


def gains(*names):
    rest = bare("1min")
    up, down = (slopes(**{name: rest[name][0] + step for name in names}) for step in (0.01, -0.01))
    return (up - down) / 0.02


def open_gates(gap, **more):
    return slopes(gap_c=gap, gap_d=gap, gate_e=1, gate_f=1, **more)[1]


def three_digits(values):
    return [float(f"{one:.3g}") for one in values]


def with_splits(pairs):
    """One row for each pair of shares that pass the secondary and the tertiary screens."""
    events = (
        at(f"{row}min", secondary_passing={"intercept": a2, "slope": 0}, tertiary_passing={"intercept": a3, "slope": 0})
        for row, (a2, a3) in enumerate(pairs)
    )  # fmt: skip
    return bare(f"{len(pairs) - 1}min", *events)


def test_p1_the_design_point(compare):
    run = strategy(1, "6h", at("0s", headfeed=320), rest={"headfeed": 250}, period="30s")
    end = {name: column[-1] for name, column in run.items()}
    a3 = 1 - end["recycle"] / (end["feed_e"] + end["feed_f"])
    a2 = (end["product"] - a3 * (end["feed_e"] + end["feed_f"])) / (end["feed_c"] + end["feed_d"])
    what = "Appendix F, where strategy 1 settles at 320 t/h"
    compare(f"{what}: gap, mm", 19.2, end["gap_c"], abs=0.05, basis="independent")
    compare(f"{what}: secondary feed, t/h", 160, end["feed_c"], abs=0.5, basis="independent")
    compare(
        f"{what}: feed through an open gate, t/h",
        340,
        end["feed_e"] / end["gate_e"],
        abs=0.5,
        basis="independent",
    )
    compare(f"{what}: screen splits", (0.68, 0.50), (a2, a3), abs=0.005, basis="inferred", note=A3)
    compare(f"{what}: gate", 0.29, end["gate_e"], abs=0.01, basis="inferred", note=A3)
    compare(f"{what}: tertiary feed, t/h", 100, end["feed_e"], rel=0.02, basis="inferred", note=A3)


def test_p2_the_linear_model(compare):
    row = [gains(name)[1] / 0.81 for name in ("gap_c", "gap_d", "gate_e", "gate_f")]
    what = "Equation 9-3: net flow into bin E for each gap and gate"
    compare(what, (17, 17, -259, 86), row, rel=0.02, basis="independent")
    ours = (*gains("gap_c", "gap_d"), gains("gate_e", "gate_f")[1])
    what = "Equation 9-7: gap to secondary level, gap to tertiary level, gate to tertiary level, %/h"
    compare(what, (-41, 28, -138), ours, rel=0.02, basis="independent")


def test_p3_p4_steps_of_gap_and_gate(compare):
    what = "Figure 9-1: slopes of the secondary and tertiary levels for 1 mm less gap, %/h"
    compare(what, (41, -26), slopes(gap_c=18.2, gap_d=18.2), abs=0.5 + FLOAT, basis="independent")
    gate = bare("1min")["gate_e"][0] - 0.05
    what = "Figure 9-2: slope of the tertiary level for 0.05 less gate, %/h"
    compare(what, 6.85, slopes(gate_e=gate, gate_f=gate)[1], rel=0.006, basis="independent")


def test_p5_p7_the_tertiary_slope_and_the_greatest_throughput(compare):
    gaps = (18, 19.5, 21, 22)
    stopped = np.polyfit(gaps, [open_gates(gap, run_e=False, run_f=False) for gap in gaps], 2)
    running = np.polyfit(gaps, [open_gates(gap) for gap in gaps], 2)
    what = "Equation 9-19: tertiary level slope as a quadratic in the gap, to three digits, crushers"
    compare(f"{what} stopped", (2.15, -62.7, 454), three_digits(stopped), abs=0, basis="independent")
    compare(f"{what} running", (1.13, 3.32, -578), three_digits(running), abs=0, basis="inferred", note=A3)
    rise = np.polyval(running, 22)
    what = "Figure 9-18: the tertiary level at a gap of 22 mm"
    compare.holds(what, "rises though the crushers run", f"{rise:+.1f} %/h", rise > 0, basis="independent")

    gap = max(np.roots(running))
    run = bare("1min", at("0s", gap_c=gap, gap_d=gap, gate_e=1, gate_f=1))
    compare(
        "Figure 8-2: greatest throughput, t/h", 516, run["product"][-1], rel=0.002, basis="inferred", note=A3
    )
    compare("Figure 8-2: its gap, mm", 21.2, gap, abs=0.05, basis="inferred", note=A3)
    compare("Figure 8-2: its pass rate", 1.94, run["pass_rate"][-1], abs=0.005, basis="inferred", note=A3)


def test_p6_capacity_and_pass_rate_at_a_fixed_gap(compare):
    run = strategy(0, "4h", at("0s", headfeed=600))
    stops = starts(run["tertiary_high.tripped"])
    assert len(stops) > 3
    capacity = mean_product(run, stops[1], stops[-1])
    what = "Figure 8-1: throughput in t/h and pass rate at 22 mm, overfed under the supervisor"
    compare(what, (370, 2.08), (capacity, run["pass_rate"][-1]), rel=0.003, basis="inferred", note=A3)
    rest = bare("1min")
    compare(
        "Figure 8-1: the gap for 320 t/h, mm", 19.3, rest["gap_c"][0], abs=0.1 + FLOAT, basis="independent"
    )
    compare("Figure 8-1: its pass rate", 1.64, rest["pass_rate"][0], rel=0.003, basis="inferred", note=A3)


def test_p7_the_tertiary_cycle_of_strategy_2(compare):
    run = strategy(2, "4h", rest={"headfeed": 400})
    level, stopped = run["level_e"], run["tertiary_low.tripped"] > 0
    slope = np.gradient(level, run["hours"])
    what = "Figure 9-17, strategy 2 at 20 mm: the tertiary level's"
    ours = np.median(slope[stopped]), np.median(slope[~stopped])
    compare(f"{what} slopes, %/h", (60, -60), ours, rel=0.03, basis="inferred", note=A3)
    compare(f"{what} turning points, %", (20, 80), (level.min(), level.max()), abs=0.5, basis="independent")
    period = np.diff(run["hours"][starts(run["tertiary_low.tripped"])])
    compare(f"{what} period, h", 1.81, period.mean(), rel=0.01, basis="simulated")


def test_p8_the_pass_rate(compare):
    ours = with_splits([(tenths / 10, a3) for a3 in PASSES for tenths in range(10, -1, -1)])["pass_rate"]
    published = np.ravel(list(PASSES.values()))
    compare(
        "Table D(i): pass rate against the two splits", published, ours, abs=0.05 + FLOAT, basis="independent"
    )


def test_p8_the_passes_that_the_ore_really_makes(compare):
    def passes(a2, a3):
        lines = {
            "secondary_passing": {"intercept": a2, "slope": 0},
            "tertiary_passing": {"intercept": a3, "slope": 0},
        }
        events = at("0s", gate_e=1, gate_f=1, **lines)
        run = bare("3h", events, period="1h", rest={"headfeed": 200, "tertiary_level": 0})
        return sum(run[f"feed_{one}"][-1] for one in "cdef") / run["product"][-1]

    ours = [passes(*pair) for pair in ((1, 0.3), (0, 0.5), (0, 1), (0.22, 0.72))]
    what = "Table 7(i): tonnes crushed for a tonne of product, at four pairs of splits"
    compare(what, (1, 3, 2, 2.08), ours, abs=0.005, basis="independent")


def test_p9_the_sensitivity_of_the_pass_rate(compare):
    run = with_splits([(0.22, 0.72), (0.22 + 1e-6, 0.72), (0.22, 0.72 + 1e-6), (0.22, 0.68)])
    passes = run["pass_rate"]
    derivatives = (passes[1:3] - passes[0]) / 1e-6
    what = "Equation 7-11: change of pass rate with each split, at 0.22 and 0.72"
    compare(what, (-1.4, -1.5), derivatives, rel=0.02, basis="independent")
    weights = -derivatives * (0.22, 0.72) / passes[0]
    compare("The same, as relative weights", (0.15, 0.53), weights, abs=0.005, rel=0.02, basis="independent")
    compare(
        "Equation 7-13: recycle at a split of 0.68, %",
        47,
        run["recycle_ratio"][3],
        abs=0.5,
        basis="independent",
    )
    error = 100 * -derivatives @ (0.03, 0.096) / passes[0]
    note = "It does not follow from the thesis's own weights and its errors of 0.03 and 0.096 in the splits."
    compare.differs("Error of the plant's pass rate, %", 9.8, error, rel=0.02, note=note)


@pytest.mark.parametrize("gap", [22, 21])
def test_p23_the_modes_of_the_product_by_hand(compare, gap):
    def product(**stopped):
        return bare("1min", at("0s", gap_c=gap, gap_d=gap, gate_e=1, gate_f=1, **stopped))["product"][0]

    ours = product(run_e=False, run_f=False), product()
    what = f"Figure 10-7: product of the secondaries alone and of all four crushers at {gap} mm, t/h"
    if gap == 22:
        compare.differs(
            what, (280, 520), ours, rel=0.05, note="The printed modes suit 21 mm, not the stated 22."
        )
    else:
        compare(what, (294, 521), ours, abs=0.5, basis="simulated")
