"""The estimates that a self-tuner may take: those whose law is stable by itself and on the starting model.

A law is R du = -S y and the model is A y = M u, in polynomials of the one-sample delay B. A law whose own
poles, the roots of R, are unstable needs its loop to hold it, and runs away at a limit or at a lower gain.
The tests are plain arithmetic, for they run in a scan.
"""

import cmath
import math
from collections.abc import Sequence
from itertools import zip_longest
from operator import mul
from typing import Final

import numpy as np

from loopwright.blocks.laws.sampling import sample
from loopwright.blocks.laws.self_tuning_config import SelfTuningConfig
from loopwright.blocks.laws.self_tuning_start import Predictor, rough_model

_FREQUENCIES: Final = 24  # and one more for each sample of dead time
_PEAK: Final = 2.0  # of the closed loop's gain; it leaves a gain margin of 1.5
_WORSE: Final = 1.3  # times the peak of a start that is above that already
_ON_THE_CIRCLE: Final = 1.001  # the poles of a minimum-variance law lie on it


class Margin:
    def __init__(self, config: SelfTuningConfig, start: Predictor, period: float) -> None:
        self._start, self._sign = start, math.copysign(1.0, start.b0)
        # du = Q s / P, for the penalty s.
        self._q = config.weighting.steps(period, self._sign) if config.weighting else (1.0,)
        self._p = 1.0 if config.weighting else self._sign * config.damping
        errors, moves = self._law([*start.a, *start.b])
        self._radius = _ON_THE_CIRCLE * float(max([1.0, *abs(np.roots(moves))]))
        self._most = math.inf
        if config.model or config.pi:
            model = rough_model(config, start, period)
            sampled = sample(model, period)
            answer, poles = sampled.polynomials(model.gain)
            self._answer, self._poles = [0.0] * start.ahead + answer, _product(poles, [1, -1])
            lowest, count = min(map(abs, [*sampled.poles, 1 / start.ahead])) / 4, _FREQUENCIES + start.ahead
            size = max(len(errors) + len(self._answer), len(moves) + len(self._poles))
            angles = map(float, np.geomspace(lowest, math.pi, count))
            self._shifts = [[cmath.exp(-1j * angle * n) for n in range(size)] for angle in angles]
            self._most = max(_PEAK, _WORSE * self._peak(errors, moves))

    def allows(self, estimates: Sequence[float]) -> bool:
        """The estimates are a0, a1... b1, b2... in their own units. Any more are ignored."""
        errors, moves = self._law(estimates)
        if not is_stable([one / self._radius**n for n, one in enumerate(moves)]):
            return False
        return self._most == math.inf or self._peak(errors, moves) <= self._most

    def _law(self, estimates: Sequence[float]) -> tuple[list[float], list[float]]:
        """S and R."""
        start, count = self._start, len(self._start.a)
        a, b = estimates[:count], [start.b0, *estimates[count : count + len(start.b)]]
        foreseen = start.sp_weight * sum(a[1:])
        penalty = [self._p, self._p * foreseen / (sum(a) - foreseen)]
        return _product(a, self._q), _total(_product(b, self._q), penalty)

    def _peak(self, errors: Sequence[float], moves: Sequence[float]) -> float:
        """The largest gain from a load to the loop's correction of it; infinite for an unstable loop."""
        around = _product(self._answer, errors)
        closed = _total(around, _product(self._poles, moves))
        if not is_stable(closed):
            return math.inf
        return float(
            max(abs(sum(map(mul, around, row)) / sum(map(mul, closed, row))) for row in self._shifts)
        )


def is_stable(polynomial: Sequence[float]) -> bool:
    """The step-down test of Schur and Cohn, on the coefficients of 1, B, B²..."""
    rest = list(polynomial)
    while len(rest) > 1:
        if not abs(rest[-1]) < abs(rest[0]):
            return False
        reflection = rest[-1] / rest[0]
        rest = [one - reflection * mirror for one, mirror in zip(rest[:-1], reversed(rest), strict=False)]
    return True


def _product(first: Sequence[float], second: Sequence[float]) -> list[float]:
    result = [0.0] * (len(first) + len(second) - 1)
    for start, weight in enumerate(first):
        if weight:
            for index, one in enumerate(second, start):
                result[index] += weight * one
    return result


def _total(first: Sequence[float], second: Sequence[float]) -> list[float]:
    return [one + other for one, other in zip_longest(first, second, fillvalue=0.0)]
