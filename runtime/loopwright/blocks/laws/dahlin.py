"""Dahlin's law (Dahlin, 1968): the loop answers its set point as a lag of `lambda` after the dead time.

With h the period, a dead time of (N + c) h, P = exp(-h / lambda) and Q = exp(-(1 - c) h / lambda), the
sampled target and the controller for a sampled model G are

    H = B^(N+1) ((1 - Q) + (Q - P) B) / (1 - P B)          D = H / (1 - H) / G

Each zero of G is a pole of D. One with a negative real part makes the output ring, and one outside the unit
circle makes it grow. Dahlin's cure is to set B = 1 in its factor, which is to design for a model without it.
"""

from typing import Annotated, Final, Literal

import numpy as np
from pydantic import Field

from loopwright.blocks.laws.model_loop import Design, ModelLoop, ModelLoopConfig, check_model
from loopwright.blocks.laws.sampling import Sampled, is_unstable, polynomial, sample, show, split_delay
from loopwright.core.chain import Chain, rate_of
from loopwright.core.component import Context
from loopwright.core.config import TUNABLE, ConfigError, Duration

_LONGEST_SOLVED: Final = 100  # samples of delay; beyond it, finding every root would take too long


class DahlinConfig(ModelLoopConfig):
    closed_loop_time: Annotated[Duration, TUNABLE] = Field(alias="lambda")
    """The closed-loop time constant. 0 is deadbeat."""
    ringing: Literal["remove", "keep"] = "remove"
    """`remove` takes out the poles that would make the output ring; `keep` gives the exact target."""


class Dahlin(ModelLoop[DahlinConfig]):
    """Dahlin's dead-time compensating law, for a model of the first or second order."""

    Config = DahlinConfig
    state = (*ModelLoop.state, "_last_aim")

    def __init__(self, config: DahlinConfig, context: Context) -> None:
        super().__init__(config, context)
        self._last_aim = 0.0
        if ringing := _ringing(self._sample(config)):
            verb = "removed" if config.ringing == "remove" else "kept"
            context.report("info", f"ringing pole {verb}: {show(ringing)}")

    def _sample(self, config: DahlinConfig) -> Sampled:
        check_model(config.model, self.context.period, "model")
        if len(config.model.pole_times()) > 2:
            raise ConfigError("dahlin takes at most two lags; for more, use type: imc", "model")
        return sample(config.model, self.context.period)

    def _target(self, config: DahlinConfig) -> tuple[float, float]:
        """1 - P, and the share of the target's numerator that is not delayed."""
        time, period = config.closed_loop_time, self.context.period
        late = 1 - split_delay(config.model, period)[1]
        rate = rate_of(time, period).real
        return rate, rate_of(time, period * late).real / rate

    def design(self, config: DahlinConfig) -> Design:
        sampled = self._sample(config)
        zeros, (rate, share) = sampled.zeros, self._target(config)
        if config.ringing == "remove":
            removed = _ringing(sampled)
            zeros = [zero for zero in zeros if zero not in removed]
            if removed and not _is_stable_without(removed, sampled.whole, rate, share):
                message = f"without its ringing pole ({show(removed)}) so fast a loop is unstable"
                raise ConfigError(f"{message}; lengthen lambda, or use type: imc", "lambda")
        elif unstable := [zero for zero in zeros if is_unstable(zero)]:
            message = f"it would keep an unstable pole ({show(unstable)}), and the output would grow"
            raise ConfigError(f"{message}; use ringing: remove, or choose another period", "ringing")
        model = Chain(zeros, sampled.poles, sampled.whole + 1)
        return Design(config.model.gain, model, Chain([*zeros, rate], sampled.poles))

    def configure(self) -> None:
        super().configure()
        self.share = self._target(self.config)[1]

    def aim(self, sp: float, load: float, *, afresh: bool) -> float:
        now = sp - load
        last, self._last_aim = now if afresh else self._last_aim, now
        return self.share * now + (1 - self.share) * last


def _ringing(sampled: Sampled) -> list[complex]:
    return [zero for zero in sampled.zeros if zero.real > 1 + 1e-9 or is_unstable(zero)]


def _is_stable_without(removed: list[complex], whole: int, rate: float, share: float) -> bool:
    """The loop on its own model has 1 + H (R - 1) = 0, where R holds the factors that were removed."""
    factors = np.array(polynomial(removed))
    error = factors / factors.sum() - np.eye(len(factors))[0]
    around = np.convolve([rate * share, rate * (1 - share)], error)
    if whole > _LONGEST_SOLVED:  # so long a delay turns the phase right round, so only the size matters
        shift = np.exp(-1j * np.geomspace(1e-8, np.pi, 2000))
        return bool(np.all(abs(np.polyval(around[::-1], shift)) < abs(1 - (1 - rate) * shift)))
    closed = np.concatenate([np.zeros(whole + 1), around])
    closed[:2] += [1, rate - 1]
    return bool(np.all(abs(np.roots(closed)) < 1))
