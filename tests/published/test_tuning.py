"""Published settings and limits, against those that `tune` and `check` work out. Hours and minutes are as printed."""

import math

import numpy as np
import pytest

from loopwright.analysis.tuning.designs import lambda_limits, robustness
from loopwright.analysis.tuning.figures import margins
from loopwright.analysis.tuning.given import from_seconds
from loopwright.analysis.tuning.laws import law_for
from loopwright.analysis.tuning.request import Request
from loopwright.analysis.tuning.rules import by_rule, half_rule
from loopwright.analysis.tuning.sampled import Held, SampledLoop
from loopwright.analysis.tuning.several import pairing, relative_gains
from loopwright.core.durations import parse_duration

SOURCE = "Tuning rules and limits"
HOUR, MINUTE = 3600, 60
PERIODS = (0.25, 0.5, 1, 2, 4)


def lagging(gain, lag, delay, unit=1):
    return from_seconds({"gain": gain, "lags": [lag * unit], "delay": delay * unit})


def settings(rule, model, period, terms, unit=1):
    keys = by_rule(rule, model, period, Request(terms=terms, max_gain=math.inf)).block
    return [keys["kp"], *(parse_duration(keys[key]) / unit for key in ("ti", "td") if key in keys)]


def parallel(kp, ti=None, td=None):
    return [kp, *([kp / ti] if ti else []), *([kp * td] if td else [])]


def test_ziegler_and_nichols(compare):
    mill = lagging(-0.01, 1, 1, HOUR)
    for terms, printed in (("p", [100]), ("pi", [90, 27.3]), ("pid", [120, 60, 60])):
        ours = parallel(*settings("ziegler-nichols", mill, 1, terms, HOUR))
        compare(f"Adel et al. (1983): Ziegler-Nichols {terms.upper()}", printed, ours, rel=0.004, basis="independent")  # fmt: skip


@pytest.mark.parametrize(
    ("terms", "printed"),
    [
        ("p", [[267], [160], [89], [47], [24]]),
        ("pi", [[186, 108], [96, 96], [45, 69], [21, 43], [9.9, 24]]),
        ("pid", [[200, 240, 240], [85, 213, 120], [30, 154, 60], [9.1, 95, 30], [2.5, 53, 15]]),
    ],
)
def test_takahashi(compare, terms, printed):
    mill = lagging(-0.01, 1, 0.125, HOUR)
    ours = [parallel(*settings("takahashi", mill, one * HOUR, terms, one * HOUR)) for one in PERIODS]
    what = f"Adel et al. (1983), Table II: Takahashi's {terms.upper()} at five periods"
    compare(what, printed, ours, rel=0.02, basis="independent", note="Most are printed to two digits.")


def mill_loop(period, delay, kp, ki=0, kd=0):
    keys = {"type": "pid", "action": "direct", "form": "parallel", "per": f"{period}h", "derivative_filter": "off"}  # fmt: skip
    law = law_for(keys | {"kp": kp, "ki": ki, "kd": kd}, period * HOUR)
    return SampledLoop(law, Held(lagging(-0.01, 1, delay, HOUR), period * HOUR))


def test_the_sampled_stability_limits(compare):
    limits = [(1 + math.exp(-one)) / (0.01 * -math.expm1(-one)) for one in PERIODS]
    ours = [10 * margins(mill_loop(one, 0, 10)).gain_margin for one in PERIODS]
    compare("Adel et al. (1983), eq. 49: the limit of sampled P", limits, ours, rel=1e-6, basis="independent")
    for equation, shares in ((51, [0.6, 0.8, 0]), (54, [0.5, 0.4, 0.15])):  # 2 Kp + KI + 4 KD is 2 Ku
        verdicts = [
            [mill_loop(period, 0, *(side * limit * np.array(shares)).tolist()).is_stable for side in (0.999, 1.001)]
            for period, limit in zip(PERIODS, limits, strict=True)
        ]  # fmt: skip
        compare.holds(
            f"Adel et al. (1983), eq. {equation}: the test of `check`, at five periods",
            "stable below the limit",
            "stable at 0.999 of it, and not at 1.001",
            verdicts == [[True, False]] * 5,
            basis="independent",
        )
    runs = {9: (400, 0, 0.4), 10: (400, 0, 0.6), 11: (400, 625, 0.2), 12: (400, 625, 0.4), 13: (400, 625, 0.6)}  # fmt: skip
    unstable = [run for run, (kp, ki, delay) in runs.items() if not mill_loop(0.001, delay, kp, ki / 1000).is_stable]  # fmt: skip
    what = "Adel et al. (1983), Table I: unstable among runs 9 to 13"
    compare(what, [10, 12, 13], unstable, abs=0, basis="independent")


def test_cohen_and_coon(compare):
    def ours(*path):
        return settings("cohen-coon", lagging(*path, MINUTE), 0.1, "pi", MINUTE)

    for what, printed, path in (
        ("bench plant, loop 1", [2.29, 2.35], (2, 5, 1)),
        ("bench plant, loop 2", [9.04, 3.02], (2, 20, 1)),
        ("type I, loop 1", [2100, 0.033], (-0.179, 4.18, 0.01)),
        ("type I, loop 2", [3600, 0.33], (0.199, 80.1, 0.1)),
        ("type II, loop 2", [700, 2], (0.161, 77.6, 0.62)),
    ):
        compare(
            f"McDougall (1987): Cohen-Coon PI, {what}", printed, ours(*path), rel=0.02, basis="independent"
        )
    note = "His own formula and model give ours."
    what = "McDougall (1987): Cohen-Coon PI, type II, loop 1"
    compare.differs(what, [35.6, 0.5], ours(0.337, 2.32, 0.18), rel=0.02, note=note)


def test_the_relative_gains(compare):
    def static(gains):
        return [[from_seconds({"gain": one}) for one in row] for row in gains]

    circuit = static([[-0.179, 0.337], [0.161, 0.199]])
    note = "His equation is lost; this is his printed gain times the term of his printed inverse."
    compare("McDougall (1987): relative gain", 0.396, relative_gains(circuit)[0, 0], abs=5e-4, basis="independent", note=note)  # fmt: skip
    compare.holds("McDougall (1987): pairing", "type II", "size by sump water, and level by ore", pairing(circuit) == (1, 0), basis="independent")  # fmt: skip


def test_p13_the_limits_on_lambda(compare):
    level, period = from_seconds({"gain": -40.5, "integrator": True, "per": HOUR}), 0.01
    limits = lambda_limits(level, period, Request(error=0.66, error_lead=HOUR / 120, amplification=2.3))
    what = (
        "Hacker (1993), Figures 4-7 and 4-8: least lambda for robust stability, and performance within 2.3, h"
    )
    compare(what, [0.011, 0.03], np.divide(limits, HOUR), abs=0.0005, basis="independent")
    within_2 = Request(error=0.66, error_lead=HOUR / 120, amplification=2)
    what = "Hacker (1993), Figure 4-8: the peak at 0.1 h, said to be the limit within 2"
    compare(what, 1, robustness(0.1 * HOUR, Held(level, period), within_2), rel=0.003, basis="independent")
    least = lambda_limits(level, period, within_2).robust_performance / HOUR
    compare("The exact limit within 2, h", 0.155, least, rel=0.02, basis="simulated")


def test_skogestads_worked_example(compare):
    model = from_seconds({"gain": 1, "leads": [-0.3, 0.08], "lags": [2, 1, 0.4, 0.2, 0.05, 0.05, 0.05]})
    first, second = half_rule(model, 0.001, 1), half_rule(model, 0.001, 2)
    ours = [first.lag, first.delay, second.lag, second.second_lag, second.delay]
    compare(
        "Skogestad (2003): the half rule", [2.5, 1.47, 2, 1.2, 0.77], ours, abs=0.005, basis="independent"
    )
    compare("Skogestad (2003): SIMC PI", [0.85, 2.5], settings("simc", model, 0.001, "pi"), abs=0.005, basis="independent")  # fmt: skip
    standard = [1.30 * 1.6, 2 * 1.6, 1.2 / 1.6]
    compare("Skogestad (2003): SIMC PID, in the standard form", standard, settings("simc", model, 0.001, "pid"), rel=0.005, basis="independent")  # fmt: skip


def test_amigo(compare):
    theirs = {0.1: [0.177, 0.366, 0.245, 0.475, 0.125], 1: [0.25, 1, 0.65, 1.091, 0.385], 100: [34.17, 11.95, 45.2, 7.309, 0.499]}  # fmt: skip
    ours = [[one for terms in ("pi", "pid") for one in settings("amigo", lagging(1, lag, 1), 0.001, terms)] for lag in theirs]  # fmt: skip
    compare("AMIGO's PI and PID for three lags", list(theirs.values()), ours, rel=0.005, basis="simulated")
