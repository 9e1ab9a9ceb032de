"""The predictor that a self-tuner starts from."""

import math
from typing import NamedTuple

from loopwright.blocks.laws.model_loop import check_model
from loopwright.blocks.laws.sampling import diophantine, penalised, sample, split_delay, times
from loopwright.blocks.laws.self_tuning_config import MOST_ESTIMATES, SelfTuningConfig
from loopwright.core.config import ConfigError
from loopwright.core.durations import to_ns
from loopwright.core.linear import TransferFunction
from loopwright.core.signals import clamp


class Predictor(NamedTuple):
    """The forecast of the error, `ahead` samples on. See `self_tuning`."""

    ahead: int
    b0: float
    a: list[float]
    b: list[float]
    c: list[list[float]]
    sp_weight: float

    def estimates(self) -> dict[str, float]:
        found = {f"a{index}": one for index, one in enumerate(self.a)}
        found |= {f"b{index}": one for index, one in enumerate(self.b, 1)}
        for number, weights in enumerate(self.c, 1):
            found |= {f"c{number}_{index}": one for index, one in enumerate(weights)}
        return found


def starting_predictor(config: SelfTuningConfig, period: float) -> Predictor:
    model, order = config.model, 1
    whole = to_ns(config.delay or 0.0) // to_ns(period)
    if model:
        check_model(model, period, "model")
        whole, order = split_delay(model, period)[0], max(len(model.pole_times()), 1)
    _check_size(whole + order)
    b0 = config.b0 or 0.0
    a: list[float] = [1.0]  # the forecast is the present error, so a weighting acts as the PI that it is
    b: list[float] = []
    sp_weight = 0.0
    if model:
        first, a, b = _from_model(config, model, period)
        b0 = b0 or first
        if b0 * model.gain < 0:
            remedy = "count the inverse response as dead time, or give b0"
            raise ConfigError(f"its first answer has the wrong sign; {remedy}", "model")
    sign = 1.0 if b0 > 0 else -1.0
    if config.estimates:
        a, b = config.estimates.a, config.estimates.b
        if (b0 + sum(b)) * sign + config.damping <= 0:
            raise ConfigError(
                "with b0 they would drive the error the wrong way; check them", "estimates", "b"
            )
    elif config.pi and not config.weighting:
        a, b = [step * (b0 + sign * config.damping) for step in config.pi.steps(period, sign)], []
    elif model and a[0] > 1 - 1e-9 and a[0] - sum(a) > 1e-9:
        sp_weight = clamp((1 - sum(a)) / (a[0] - sum(a)), 0, 1)  # which makes the forecast the model's own

    last_a = max(order, len(a) - 1) if config.orders.a is None else config.orders.a
    last_b = max(order + whole, len(b)) if config.orders.b is None else config.orders.b
    c = [_resized(one.start, one.order + 1) for one in config.inputs]
    _check_size(last_a + 1 + last_b + sum(map(len, c)))
    return Predictor(
        whole + 1,
        b0,
        _resized(a, last_a + 1),
        _resized(b, last_b),
        c,
        sp_weight if config.sp_weight is None else config.sp_weight,
    )


def rough_model(config: SelfTuningConfig, start: Predictor, period: float) -> TransferFunction:
    """The model, or else the one lag that has the first answer b0 and that the starting law would cancel."""
    if config.model:
        return config.model
    rate = sum(start.a) / max(start.a)
    if config.weighting and not config.estimates:
        rate = period / config.weighting.ti
    rate = clamp(rate, 1e-6, 0.99)
    return TransferFunction.model_construct(
        gain=start.b0 / rate, lags=[-period / math.log1p(-rate)], delay=(start.ahead - 1) * period
    )


def _from_model(
    config: SelfTuningConfig, model: TransferFunction, period: float
) -> tuple[float, list[float], list[float]]:
    """b0, a and b. For a first-order model they give the minimum-variance law for a random-walk load."""
    sampled = sample(model, period)
    if not (config.pi or config.estimates or config.weighting):
        penalised(model, period, config.damping)
    answer, poles = sampled.polynomials(model.gain)
    slowest = min(map(abs, [*sampled.poles, 1.0]))
    steps, a = diophantine([1.0, slowest - 1], times(poles, [1, -1]), sampled.whole + 1)
    return answer[0], a, times(answer, steps)[1:]


def _resized(values: list[float], size: int) -> list[float]:
    """Those that do not fit are added to the last that does, which keeps the steady gain."""
    padded = [*values, *[0.0] * size]
    return [*padded[: size - 1], sum(padded[size - 1 :])] if size else []


def _check_size(count: int) -> None:
    if count > MOST_ESTIMATES:
        remedy = "run it on a slower task, so that the dead time is a few periods, or lower the orders"
        raise ConfigError(f"it would need over {MOST_ESTIMATES} estimates; {remedy}")
