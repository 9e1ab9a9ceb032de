"""The model-based blocks. Each has one knob, which is set as tight as the bounds of the request allow."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Final, NamedTuple

import numpy as np

from loopwright.analysis.tuning.figures import margins, process_gain, wrong_by
from loopwright.analysis.tuning.laws import Unworkable, law_for
from loopwright.analysis.tuning.request import Request, Tuning, model_keys, rounded, time_text
from loopwright.analysis.tuning.rules import half_rule
from loopwright.analysis.tuning.sampled import Held, SampledLoop, change_at, continuous, resonant_angles
from loopwright.core.linear import TransferFunction

DESIGNS: Final = ("dahlin", "imc", "smith", "min-variance")


def _keys(kind: str, model: TransferFunction, period: float, time: float) -> dict[str, Any]:
    """The block whose loop takes about this time to answer, after its dead time."""
    keys: dict[str, Any] = {"type": kind, "model": model_keys(model)}
    if kind == "min-variance":
        return keys | {"damping": rounded(abs(model.gain) * time / period)}
    if kind != "smith":
        return keys | {"lambda": time_text(time)}
    curve = half_rule(model.model_copy(update={"delay": 0.0}), period, 1)
    lag = period if model.integrator else max(curve.lag, period / 2)
    kp = lag / (curve.rate * min(curve.lag, lag)) / (time + curve.delay)
    return keys | {"kp": rounded(kp), "ti": time_text(min(lag, 4 * (time + curve.delay)))}


def _least(passes: Callable[[float], bool], low: float, high: float) -> float | None:
    """To a part in a thousand, where all above some value pass. None if `high` does not."""
    if not passes(high):
        return None
    if passes(low):
        return low
    while high > 1.001 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if passes(middle) else (middle, high)
    return high


def _time_scale(model: TransferFunction, period: float) -> float:
    return period + model.delay + sum(map(abs, [*model.pole_times(), *model.zero_times()]))


def design(kind: str, model: TransferFunction, period: float, request: Request) -> Tuning:
    if request.closed_loop_time and kind != "min-variance":
        return Tuning(_keys(kind, model, period, request.closed_loop_time))
    plant, gain = Held(model, period), process_gain(model, period)
    reasons = ["the period"]

    def obstacle(time: float) -> str | None:
        keys = _keys(kind, model, period, time)
        law = law_for(keys, period)
        loop = SampledLoop(law, plant)
        if not loop.is_stable or (found := margins(loop)).ms > request.ms:
            return f"the bound of {request.ms:g} on Ms (--ms)"
        # The mean of a response over the circle is the first term of its series.
        first = abs(np.trapezoid(loop.at(loop.angles).noise.real, loop.angles)) / math.pi
        if not request.allows(found, 1.01 * max(first, keys.get("kp", 0)) * gain):
            return "the bounds on gain (--max-gain, --noise-gain)"
        if not all(one.is_stable for one in wrong_by(law, plant, request.error)):
            return f"stability under a model error of {100 * request.error:g} % (--error)"
        return None

    def passes(time: float) -> bool:
        try:
            reason = obstacle(time)
        except Unworkable as error:
            if time == slowest:
                raise
            reason = f"what the block refuses: {str(error).partition(';')[0]}"
        reasons.extend([reason] if reason else [])
        return reason is None

    slowest = min(3000 * _time_scale(model, period), 1e8)
    fastest = period / (100 if kind == "min-variance" else 2)
    if kind == "imc":
        limits = lambda_limits(model, period, request)
        if (robust := 1.01 * (limits.robust_performance or limits.robust_stability or 0)) > fastest:
            fastest, slowest = robust, max(slowest, robust)
            reasons.append(f"robust {'performance' if limits.robust_performance else 'stability'} (--error)")
    time = _least(passes, fastest, slowest)
    if time is None:
        raise Unworkable(f"no {kind} block meets {reasons[-1]} on this model; ease that, or use a pid")
    knob = {"min-variance": "damping", "smith": "the closed-loop time"}.get(kind, "lambda")
    return Tuning(_keys(kind, model, period, time), [f"the floor on {knob} is set by {reasons[-1]}"])


def robustness(time: float, plant: Held, request: Request) -> float:
    """For `imc` at this lambda, the peak of |T| l + |S| / W (Morari and Zafiriou, 1989). Under one is robust.

    l bounds the model's relative error, and W is the amplification. T is taken to the plant's continuous
    output, where the error lies, and not only to its samples.
    """
    model, period = plant.model, plant.period
    even = np.linspace(0, min(math.pi, 60 * period / (model.delay + period)), 1000)[1:]
    angles = np.concatenate([np.geomspace(1e-9, math.pi, 2000), even, resonant_angles([model], period)])
    rates = angles / period
    if request.error_lead:
        bound = request.error * abs(1 + 1j * rates * request.error_lead)
    else:
        turn = np.minimum(rates * request.error * model.delay, math.pi)
        bound = abs((1 + request.error) * np.exp(1j * turn) - 1)
    keys = _keys("imc", model, period, time) | {"lambda": time_text(time, 6)}
    terms = law_for(keys, period, limited=False).at(angles)
    closed = terms.output + plant.response(angles) * terms.measurement
    answer = continuous(model, rates) * change_at(angles) / angles * terms.measurement / closed
    return float(np.max(abs(answer) * bound + abs(terms.output / closed) / request.amplification))


class Limits(NamedTuple):
    """The least lambda of `imc` for each. It is 0 if any will do, and None if none will."""

    robust_stability: float | None
    robust_performance: float | None


def lambda_limits(model: TransferFunction, period: float, request: Request) -> Limits:
    plant, shortest = Held(model, period), period / 100
    longest = min(1000 * (_time_scale(model, period) + (request.error_lead or 0)), 1e8)

    def least(asked: Request) -> float | None:
        def passes(time: float) -> bool:
            try:
                return robustness(time, plant, asked) < 1
            except Unworkable:
                return False

        time = _least(passes, shortest, longest)
        return 0.0 if time == shortest else time

    return Limits(least(dataclasses.replace(request, amplification=math.inf)), least(request))
