"""Hacker's (1993) results for the crusher plant under control: his filters, and the three strategies.

Each strategy is the shipped crusher-strategies with ideal signals, as his simulator had. The long runs use a
slower scan than his 2 s.
"""

import functools

import numpy as np
import pytest
from scipy.optimize import brentq

from crusher import varying_feed
from crushers import A3, at, mean_product, run, starts, strategy
from support import through

SOURCE = "Crusher plant (Hacker, 1993)"
UNCHECKED = {
    "The deviations and histograms of the week's runs, and the peaks of Figures 9-14, 9-19, 9-22 and 9-30": (
        "They need the plant's record of headfeed, which was not published. Only means and rankings are compared."
    ),
    "The settling times under filter 2 (Figure 4-12)": "The parameters of those designs were in lost figures.",
}
FEED = "The headfeed is invented, with the mean and nearly the deviation of the unpublished record."


@functools.cache
def step_response(damping=1.0):
    """Of the `imc` block on its own integrating model, against time in units of lambda."""
    model = {"gain": 0.01, "integrator": True}
    loop = {"type": "imc", "pv": "y", "out": "u", "sp": 0, "mode": "auto", "model": model, "lambda": "200s"}
    document = {
        "blocks": {"L": loop | {"filter_damping": damping}},
        "models": {"plant": {"type": "transfer-function", **model, "ports": {"in": "u", "out": "y"}}},
    }
    columns = run(document, f"{round(2800 * damping**2)}s", [{"at": "0s", "set": {"L.sp": 1}}], "1s")
    return columns["hours"] * 18, columns["out"]


@functools.cache
def frequency_response(damping):
    """From set point to level, against frequency times lambda. Each move counts from the middle of its scan."""
    time, level = step_response(damping)
    frequencies = np.geomspace(0.05, 40, 200)
    return frequencies, np.exp(-1j * np.outer(frequencies, (time[1:] + time[:-1]) / 2)) @ np.diff(level)


def robustness(hours, bound=np.inf, damping=1.0):
    """Under 1 if a loop of this lambda stands Hacker's uncertainty, with disturbances amplified by `bound` at most."""
    frequencies, response = frequency_response(damping)
    uncertainty = 0.66 * np.abs(1 + 1j * frequencies / hours / 120)
    return np.max(np.abs(response) * uncertainty + np.abs(1 - response) / bound)


def test_p13_the_robustness_of_filter_1(compare):
    stable, good = (brentq(lambda hours, w=w: robustness(hours, w) - 1, 0.005, 0.3) for w in (np.inf, 2.3))
    compare(
        "Figure 4-7: least lambda for robust stability, h", 0.011, stable, abs=0.0005, basis="independent"
    )
    what = "Figure 4-8: least lambda for robust performance within 2.3, h"
    compare(what, 0.03, good, abs=0.005, basis="independent")
    what = "Figure 4-8: the peak at a lambda of 0.1 h, said to be the limit within 2"
    compare(what, 1, robustness(0.1, 2), rel=0.003, basis="independent")


def test_p14_p15_settling_and_overshoot(compare):
    time, level = step_response()
    settling = time[np.abs(level - 1) > 0.05][-1]
    what = "Figure 4-11: settling to 5 % under filter 1, h, at a lambda of"
    compare(f"{what} 0.03 h", 0.13, 0.03 * settling, rel=0.05, basis="independent")
    compare(
        f"{what} 0.1 h", 0.5, 0.1 * settling, rel=0.2, basis="independent", note='Printed as "about 0.5".'
    )
    peak = robustness(1 / 6.99, 1.55, damping=1.55)
    note = "Its damping of 1.55 and frequency of 6.99 rad/h are worked back from the printed poles."
    compare.holds("Filter 2: robust performance within 1.55", "a peak under 1", f"{peak:.3f}", peak < 1, basis="inferred", note=note)  # fmt: skip
    overshoot = 100 * (step_response(1.55)[1].max() - 1)
    compare("Filter 2: overshoot, %", 7.2, overshoot, abs=0.05, basis="simulated")
    note = "The printed poles and zero themselves give 7.2."
    compare.differs("Filter 2: overshoot, %", 6, overshoot, abs=0.5, note=note)


def test_p16_a_step_of_the_set_point(compare):
    columns = strategy(1, "15min", {"at": "0s", "set": {"LC1.sp": 51}}, period="2s")
    jump, peak = columns["LC1.out"][0] - 19.2, columns["gap_c"].min() - 19.2
    what = "Figure 9-5: move of the gap for 1 % more set point, mm"
    note = "The printed value is the peak with the output lag, though it is said to be without."
    compare.differs(f"{what}, without the output lag", -0.13, jump, abs=0.005, note=note)
    compare(
        f"{what}, without and with the output lag",
        (-0.165, -0.134),
        (jump, peak),
        abs=0.001,
        basis="simulated",
    )


def test_p17_strategy_1_after_a_step_of_feed(compare):
    columns = strategy(1, "40min", at("0s", headfeed=321), period="2s")
    secondary, tertiary = (100 * (columns[level].max() - 50) for level in ("level_c", "level_e"))
    what = "strategy 1 after 100 t/h more feed, scaled from 1 t/h: peak of the"
    compare(f"Figure 9-6, {what} secondary level, %", 5, secondary, abs=0.1, basis="independent")
    compare.holds(f"Figure 9-7, {what} tertiary level", "under 7 %", f"{tertiary:.2f} %", 0 < tertiary < 7, basis="independent")  # fmt: skip
    compare("The same two peaks, %", (4.92, 3.20), (secondary, tertiary), rel=0.01, basis="simulated")


def test_p18_strategy_3_under_a_light_feed(compare):
    columns = strategy(3, "2.5h", period="2s")
    late, on = columns["hours"] > 1.5, columns["run_c"] > 0
    secondary, tertiary, product = (columns[name] for name in ("level_c", "level_e", "product"))
    what = "Figures 9-24 and 9-25, strategy 3 at 320 t/h:"
    ours = secondary[late].min(), secondary[late].max()
    compare(f"{what} range of the secondary level, %", (40, 60), ours, abs=0.5, basis="independent")
    ours = np.median(product[late & ~on]), np.median(product[late & on])
    compare(
        f"{what} product with the secondaries off and on, t/h",
        (165, 480),
        ours,
        rel=0.04,
        basis="independent",
    )
    low, high = tertiary[late].min(), tertiary[late].max()
    note = "It swings through 50 %; the thesis says that it never reaches it."
    compare.holds(f"{what} tertiary level", "does not hold 50 %", f"{low:.1f} to {high:.1f} %", high - low > 5, basis="independent", note=note)  # fmt: skip
    period = np.diff(columns["hours"][starts(columns["run_c"])])[-1]
    compare(f"{what} period, h", 0.30, period, abs=0.005, basis="simulated")


@pytest.mark.parametrize("feed", [520, 600])
def test_p19_strategy_3_under_a_heavy_feed(compare, feed):
    columns = strategy(3, "5h", at("0s", headfeed=feed), period="20s")
    cuts = starts(columns["secondary_high.tripped"])
    if feed == 520:
        ours = [columns[name][-1] for name in ("level_e", "gap_c", "product")]
        what = "Figure 9-26, strategy 3 at 520 t/h: where the tertiary level, the gap and the product settle"
        compare(what, (50, 21.2, 520), ours, rel=0.007, basis="inferred", note=A3)
    else:
        assert len(cuts) > 4
        taken, hours = (np.diff(columns[name][cuts[[-3, -1]]])[0] for name in ("headfeed_total", "hours"))
        what = "Figure 9-27, strategy 3 at 600 t/h: mean headfeed between periodic cuts, t/h"
        compare(what, 520, taken / hours, rel=0.007, basis="inferred", note=A3)


def test_p22_the_time_constant_of_the_moving_mean(compare):
    block = {"type": "moving-mean", "in": "PV", "window": "10s", "weighting": "exponential"}
    *_, before, after = through(block, [1] * 10 + [0] * 2)
    what = "Figure C-1: by how much the moving mean's time constant falls short of 10 samples, %"
    compare(what, 5, 100 * (1 - 0.1 / np.log(before / after)), abs=0.5, basis="independent")


def test_p24_the_ranking_of_the_strategies_under_a_varying_feed(compare):
    spread = {"type": "moving-mean", "in": "product", "window": "1h", "weighting": "exponential"}
    runs = [strategy(number, "12h", *varying_feed(12), period="20s", spread=spread) for number in range(4)]
    passes, gap, recycle, deviation, secondary, tertiary = (
        np.array([one[name][one["hours"] >= 6].mean() for one in runs])
        for name in ("pass_rate", "gap_c", "recycle_ratio", "spread.deviation", "level_c", "level_e")
    )

    def listed(values, form):
        return ", ".join(f"{one:{form}}" for one in values)

    what = "By hand and under strategies 1, 2 and 3:"
    ranked = deviation[1] < 0.7 * min(deviation[[0, 2, 3]])
    published = "strategy 1 is by far the smoothest: 152, 71, 138, 138"
    compare.holds(f"{what} moving deviation of the product, t/h", published, listed(deviation, ".0f"), ranked, basis="inferred", note=FEED)  # fmt: skip
    ranked = max(passes[1:3]) < min(passes[[0, 3]]) - 0.3
    published = "strategies 1 and 2 need the fewest: 2.08, 1.66, 1.67, 2.1"
    compare.holds(f"{what} passes", published, listed(passes, ".2f"), ranked, basis="inferred", note=FEED)
    what = "By hand and under strategies 1 and 2:"
    compare(f"{what} mean pass rate", (2.08, 1.66, 1.67), passes[:3], abs=0.02, basis="inferred", note=FEED)
    compare("Mean gap under strategy 2, mm", 19.3, gap[2], abs=0.1, basis="inferred", note=FEED)
    note = f"{FEED} A mean feed of 329 t/h needs 19.29 mm."
    compare.differs("Mean gap under strategy 1, to within 0.1 mm", 19.2, gap[1], abs=0.1, note=note)
    assert gap[1] == pytest.approx(16 + 329 / 100, abs=0.05)
    note = f"{FEED} Ours depends on when the secondaries stop: it is 2.12 to 2.15 for scans of 20 s to 2 s."
    compare.differs("Mean pass rate under strategy 3, to within 0.02", 2.1, passes[3], abs=0.02, note=note)
    what = "Under strategies 1, 2 and 3: mean secondary levels, then tertiary, %"
    compare(
        what, (49, 47, 49, 48, 53, 48), (*secondary[1:], *tertiary[1:]), abs=3, basis="inferred", note=FEED
    )
    note = "The thesis's own tertiary split of 0.42 for that run gives 138."
    compare.differs("Recycle under strategy 3, %", 88, recycle[3], rel=0.1, note=note)


def test_p20_throughput_against_feed(compare):
    def throughput(number, feed, cap=25):
        columns = strategy(number, "18h", *varying_feed(18, feed), period="1min", gap_cap={"value": cap})
        return mean_product(columns, 6 * 60)

    def holds(what, published, ours, condition):
        ours = ", ".join(f"{one:.0f}" for one in ours)
        compare.holds(f"Throughput of {what}, t/h", published, ours, condition, basis="inferred", note=FEED)

    first, second, third = ([throughput(number, feed) for feed in (370, 600)] for number in (1, 2, 3))
    for number, (light, heavy) in ((1, first), (2, second)):
        what = f"strategy {number} at a mean feed of 370 and of 600"
        holds(what, "folds back, from about 400", (light, heavy), heavy < 0.8 * light and 340 < light < 400)
    capped = throughput(1, 600, cap=21.2)
    what = "strategy 1 at 600, with the gap capped at 21.2 mm"
    holds(what, "over 400, to about 460", [capped], 400 < capped < 1.05 * 460)
    holds("strategy 3 at 370 and at 600", "does not fold back", third, third[1] > max(400, third[0]))
    what = "Throughput of strategy 3 at 600, and its lead over the capped strategy 1, t/h"
    note = f"{FEED} The thesis has strategy 3 make the most; here the capped strategy 1 makes as much."
    compare.differs(what, (520, 60), (third[1], third[1] - capped), rel=0.05, note=note)
