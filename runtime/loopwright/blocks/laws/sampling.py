"""Design arithmetic on a sampled model. It runs at load and on a change of parameters, never in a scan.

With a held input, and B for a delay of one sample, a model is gain B^(whole + 1) Z(B) / A(B), where Z and A
are 1 at B = 1. Poles and zeros are given by their rates; see `loopwright.core.chain`.
"""

import itertools
from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from loopwright.core.chain import rates_of
from loopwright.core.config import ConfigError
from loopwright.core.durations import NS, to_ns
from loopwright.core.linear import TransferFunction, realise, transition

_MARGIN: Final = 1e-9


class Sampled(NamedTuple):
    whole: int
    fraction: float
    """The dead time is `whole + fraction` periods."""
    poles: list[complex]
    zeros: list[complex]

    def polynomials(self, gain: float) -> tuple[list[float], list[float]]:
        """The model's numerator, less its whole delay, and its denominator, which starts with 1."""
        poles, zeros = polynomial(self.poles), polynomial([one for one in self.zeros if abs(one - 1) > 1e-9])
        return [one * gain * sum(poles) / sum(zeros) for one in zeros], poles


def split_delay(model: TransferFunction, period: float) -> tuple[int, float]:
    whole, part = divmod(to_ns(model.delay), to_ns(period))
    if whole and not part and not model.relative_degree():
        return whole - 1, 1.0  # with no lag, a change shows in the very sample at which it arrives
    return whole, part / to_ns(period)


def sample(model: TransferFunction, period: float, penalty: float = 0.0) -> Sampled:
    """With a `penalty`, the zeros are those of Z(B) / A(B) + penalty (1 - B)."""
    whole, fraction = split_delay(model, period)
    rates, output, _ = realise(model)
    size = len(rates)
    full, late = (
        np.array(transition(rates, to_ns(period) / NS * share)).reshape(size, size + 1)
        for share in (1, 1 - fraction)
    )
    # The state is the model's and the last input; the output is the model's, one sample ahead.
    moves = np.vstack([np.column_stack([full[:, :-1], full[:, -1] - late[:, -1]]), np.zeros(size + 1)])
    drive = np.append(late[:, -1], 1.0)
    seen = np.array(output[:-1]) @ moves[:-1]
    seen[-1] -= penalty
    direct = np.array(output[:-1]) @ drive[:-1] + output[-1] + penalty
    if abs(direct) < 1e-15:
        remedy = "lengthen the period, or round the delay up to a whole number of periods"
        raise ConfigError(f"it shows next to no answer in the first sample; {remedy}", "model")
    zeros = np.linalg.eigvals(np.eye(size + 1) - moves + np.outer(drive, seen) / direct)
    found = [complex(zero) if zero.imag else float(zero.real) for zero in zeros]
    return Sampled(whole, fraction, rates_of(model.pole_times(), period), found)


def is_unstable(rate: complex) -> bool:
    """Whether a pole here would fail to die away."""
    return 2 * rate.real <= abs(rate) ** 2 * (1 + _MARGIN)


def show(rates: Sequence[complex]) -> str:
    return ", ".join(f"z = {1 - rate:.3g}" for rate in rates)


def polynomial(rates: Sequence[complex]) -> list[float]:
    """The coefficients of 1, B, B²... in the product of (1 - z B)."""
    return [float(one) for one in np.atleast_1d(np.poly([1 - rate for rate in rates]).real)]


def times(first: Sequence[float], second: Sequence[float]) -> list[float]:
    return [float(one) for one in np.convolve(first, second)]


def diophantine(
    above: Sequence[float], below: Sequence[float], steps: int
) -> tuple[list[float], list[float]]:
    """F and G in above = F below + B^steps G, for polynomials in B that start with 1 (Åström, 1970)."""
    size = max(len(above), len(below))
    rest = [*above, *[0.0] * (size - len(above))]
    divisor = [*below[1:], *[0.0] * (size - len(below))]
    quotient = []
    for _ in range(steps):
        quotient.append(head := rest[0])
        rest = [*(one - head * weight for one, weight in zip(rest[1:], divisor, strict=True)), 0.0]
    return quotient, rest[:-1] or [0.0]


def penalised(model: TransferFunction, period: float, damping: float) -> Sampled:
    """The model with a move penalty, whose zeros are then the poles of the minimum-variance loop."""

    def trial(damping: float) -> Sampled:
        return sample(model, period, damping / abs(model.gain))

    found = trial(damping)
    if unstable := [zero for zero in found.zeros if is_unstable(zero)]:
        ladder = (float(f"{abs(model.gain) * 1.25**step:.2g}") for step in range(80, -40, -1))
        stable = itertools.takewhile(lambda one: not any(map(is_unstable, trial(one).zeros)), ladder)
        enough = min(stable, default=None)
        remedy = f"raise damping to {enough:g} or more" if enough else "use type: imc"
        raise ConfigError(
            f"the law would cancel an unstable zero of the sampled model ({show(unstable)}), and its output "
            f"would grow without bound; {remedy}, or choose a longer period",
            "damping",
        )
    return found
