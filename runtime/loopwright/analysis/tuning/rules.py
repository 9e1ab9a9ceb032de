"""The named tuning rules, as their authors give them, and the floors that keep their gains finite."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Final, NamedTuple

import numpy as np

from loopwright.analysis.tuning.figures import process_gain
from loopwright.analysis.tuning.laws import Unworkable
from loopwright.analysis.tuning.request import Request, Tuning, pid_keys, rounded, time_text
from loopwright.core.durations import NS, format_duration, to_ns
from loopwright.core.linear import LinearSystem, TransferFunction


class Curve(NamedTuple):
    """What a rule knows of the answer to a step of one. An integrator's `lag` is infinite."""

    rate: float
    """The gain over the lag."""
    lag: float
    delay: float
    steepest: float = 0.0
    """The slope of the steepest tangent."""
    second_lag: float = 0.0


class Asked(NamedTuple):
    terms: str
    period: float
    closed_loop_time: float | None


Standard = tuple[float, float, float]
"""kp, ti and td."""


def reaction_curve(model: TransferFunction) -> Curve:
    """The dead time is where the steepest tangent starts, and the lag runs from there to 63 %."""
    gain, poles, zeros = abs(model.gain), model.pole_times(), model.zero_times()
    if model.integrator:
        delay = max(model.delay + (sum(poles) - sum(zeros)).real, model.delay)
        return Curve(gain / model.per, math.inf, delay, gain / model.per)
    if len(poles) < 2 and not zeros:
        lag = max([*model.lags, 1e-12])
        return Curve(gain / lag, lag, model.delay, gain / lag)
    system = LinearSystem(model.model_copy(update={"delay": 0.0}))
    step_ns, answer = max(to_ns(sum(map(abs, poles)) / 1000), 1), [0.0]
    while answer[-1] < 0.9 and len(answer) < 50_000:
        system.advance(1.0, step_ns)
        answer.append(system.output(1.0))
    at, step = int(np.argmax(np.diff(answer))), step_ns / NS
    slope = (answer[at + 1] - answer[at]) / step
    start = at * step - answer[at] / slope
    after = int(np.argmax(np.array(answer) >= (level := -math.expm1(-1))))
    lag = (after - (answer[after] - level) / (answer[after] - answer[after - 1])) * step - start
    return Curve(gain / lag, lag, model.delay + start, gain * slope)


def half_rule(model: TransferFunction, period: float, order: int) -> Curve:
    """Skogestad's (2003) reduction. A lead shortens the next longer lag, or else raises the gain."""
    gain, delay = abs(model.gain) / model.per, model.delay + period / 2
    lags = sorted([*(time.real for time in model.pole_times()), *[math.inf] * model.integrator])
    for lead in sorted((time.real for time in model.zero_times()), reverse=True):
        if lead < 0:
            delay -= lead
        elif longer := [index for index, lag in enumerate(lags) if lag >= lead]:
            lags[longer[0]] -= lead
        else:
            gain *= lead / lags.pop()
        lags.sort()
    lags = [*reversed(lags), 0.0, 0.0, 0.0]
    lags[order - 1] += lags[order] / 2
    delay += lags[order] / 2 + sum(lags[order + 1 :])
    lag = max(lags[0], 1e-12)
    return Curve(gain if model.integrator else gain / lag, lag, delay, second_lag=lags[1] * (order - 1))


def _ziegler_nichols(curve: Curve, asked: Asked) -> Standard:
    kp, ti, td = {"p": (1, 0, 0), "pi": (0.9, 3.3, 0), "pid": (1.2, 2, 0.5)}[asked.terms]
    return kp / curve.steepest / curve.delay, ti * curve.delay, td * curve.delay


def _takahashi(curve: Curve, asked: Asked) -> Standard:
    """In the form of Adel, Ulsoy and Sastry (1983)."""
    p, i, d = {"p": (1, 0, 0), "pi": (0.9, 0.27, 0), "pid": (1.2, 0.6, 0.6)}[asked.terms]
    ki = i / (curve.delay + asked.period / 2) ** 2
    kp = p / (curve.delay + asked.period) - ki * asked.period / 2
    return kp / curve.steepest, ki and kp / ki, d / kp


def _cohen_coon(curve: Curve, asked: Asked) -> Standard:
    r = curve.delay / curve.lag
    kp, ti, td = {
        "p": (1 + r / 3, 0, 0),
        "pi": (0.9 + r / 12, (30 + 3 * r) / (9 + 20 * r), 0),
        "pid": (4 / 3 + r / 4, (32 + 6 * r) / (13 + 8 * r), 4 / (11 + 2 * r)),
    }[asked.terms]
    return kp / curve.rate / curve.delay, ti * curve.delay, td * curve.delay


def _amigo(curve: Curve, asked: Asked) -> Standard:
    r = curve.delay / curve.lag
    kp, ti, td = {
        "pi": (0.15 * r + 0.35 - r / (1 + r) ** 2, 0.35 + 13 / (1 + 12 * r + 7 * r**2), 0),
        "pid": (0.2 * r + 0.45, (0.4 * r + 0.8) / (r + 0.1), 0.5 / (0.3 * r + 1)),
    }[asked.terms]
    return kp / curve.rate / curve.delay, ti * curve.delay, td * curve.delay


def _simc(curve: Curve, asked: Asked) -> Standard:
    time = (asked.closed_loop_time or curve.delay) + curve.delay
    ti = min(curve.lag, 4 * time)
    series = 1 + curve.second_lag / ti
    return series / curve.rate / time, ti * series, curve.second_lag / series


def _lambda(curve: Curve, asked: Asked) -> Standard:
    integrates = curve.lag == math.inf
    time = asked.closed_loop_time or max(3 * curve.delay, 0 if integrates else curve.lag)
    if integrates:
        return (2 * time + curve.delay) / curve.rate / (time + curve.delay) ** 2, 2 * time + curve.delay, 0
    return 1 / curve.rate / (time + curve.delay), curve.lag, 0


class Rule(NamedTuple):
    settings: Callable[[Curve, Asked], Standard]
    terms: tuple[str, ...]
    """The default comes first."""


RULES: Final[Mapping[str, Rule]] = {
    "ziegler-nichols": Rule(_ziegler_nichols, ("pid", "pi", "p")),
    "takahashi": Rule(_takahashi, ("pid", "pi", "p")),
    "cohen-coon": Rule(_cohen_coon, ("pid", "pi", "p")),
    "simc": Rule(_simc, ("pi", "pid")),
    "amigo": Rule(_amigo, ("pid", "pi")),
    "lambda": Rule(_lambda, ("pi",)),
}


def by_rule(name: str, model: TransferFunction, period: float, request: Request) -> Tuning:
    rule, notes = RULES[name], []
    asked = Asked(request.terms or rule.terms[0], period, request.closed_loop_time)
    if asked.terms not in rule.terms:
        raise Unworkable(f"{name} has no {asked.terms} form; use --terms {' or '.join(rule.terms)}")
    if name == "simc":
        curve = half_rule(model, period, 2)
        if asked.terms == "pi" and (request.terms or curve.second_lag <= curve.delay):
            curve = half_rule(model, period, 1)
    else:
        curve = reaction_curve(model)
    if curve.lag < period / 10:
        rate = curve.rate * curve.lag / (period / 10)
        curve = curve._replace(rate=rate, steepest=rate, lag=period / 10)
        notes.append(f"the lag was raised to a floor of {time_text(curve.lag)}, a tenth of the period")

    def keys(delay: float) -> dict[str, Any]:
        return pid_keys(model, *rule.settings(curve._replace(delay=delay), asked))

    # Takahashi's rule allows for the period itself, so it needs a floor only where there is no dead time.
    delay = period if curve.delay < period / (100 if name == "takahashi" else 1) else curve.delay
    why = "one period"
    # An integrator's process gain is only a stand-in, for where a rule has no dead time to go by.
    exempt = model.integrator and reaction_curve(model).delay >= period / 2
    gain = 0.0 if exempt else process_gain(model, period)
    for _ in range(4000):
        if keys(delay)["kp"] * gain < request.max_gain:
            break
        delay = rounded(delay * 1.01)
        why = f"to keep kp times the process gain under {request.max_gain:g} (--max-gain)"
    else:
        raise Unworkable(f"{name} cannot give so low a gain; raise --max-gain")
    if delay != curve.delay:
        notes.append(f"the dead time was raised to a floor of {format_duration(delay)}, {why}")
    # At a long period the rule counts on a plain difference. At a short one that would pass too much noise.
    plain = name == "takahashi" and asked.terms == "pid" and delay <= 4 * period
    return Tuning(keys(delay) | ({"derivative_filter": "off"} if plain else {}), notes)
