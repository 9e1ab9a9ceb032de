"""Recursive least squares that can be left running.

The covariance is kept as U D U', with U unit upper triangular (Bierman, 1977), so rounding cannot make it
lose its positive sign. Forgetting stops, for each direction apart, at the starting covariance. Each sample
is scaled by the recent size of the regressors, so the covariance has no units, and no single sample can
count for more than a few ordinary ones.

A slow plant's gain rests on small sums of large estimates. Such a sum can be made stiff, so that it moves in
proportion to its own size. The covariance is then that of coordinates in which its direction is stretched.
"""

from collections.abc import Sequence
from operator import mul
from typing import Final

from loopwright.core.state import Stateful

_SIZE_MEMORY: Final = 0.95
_MOST_WEIGHT: Final = 10.0  # ordinary samples that one large one may be worth

Bounds = Sequence[tuple[Sequence[float], float]]
"""Weighted sums of the estimates, each with the least that it may be."""
Stiffness = Sequence[tuple[range, float]]
"""Runs of estimates, each with the share of the usual freedom that their sum has."""


class Estimator(Stateful):
    state = ("estimates", "_upper", "_diagonal", "_size", "updates")

    def __init__(self, estimates: Sequence[float], covariance: float, stiffness: Stiffness = ()) -> None:
        self._covariance, self._stiffness = covariance, stiffness
        self.restart(estimates)

    def restart(self, estimates: Sequence[float]) -> None:
        self.estimates = list(estimates)
        self._upper = [[0.0] * column for column in range(len(estimates))]  # by columns, above the diagonal
        self._diagonal = [self._covariance] * len(estimates)
        self._size = 0.0
        self.updates = 0

    def trace(self) -> float:
        columns = zip(self._diagonal, self._upper, strict=True)
        return float(sum(weight * (1 + sum(map(mul, column, column))) for weight, column in columns))

    def update(
        self,
        regressors: Sequence[float],
        target: float,
        forgetting: float,
        small: float,
        bounds: Bounds = (),
        *,
        slopes: Sequence[float] | None = None,
    ) -> None:
        """Learn that `target` followed these regressors. They count for less if they are `small`.

        `slopes` tell how the fit depends on each estimate, where that is not just by its regressor.
        """
        before = self.estimates
        self._fit(self._shrink(slopes or regressors), target - sum(map(mul, before, regressors)), small)
        for index, (weight, column) in enumerate(zip(self._diagonal, self._upper, strict=True)):
            self._diagonal[index] = min(
                weight / forgetting, self._covariance / (1 + sum(map(mul, column, column)))
            )
        self.updates += 1
        for weights, least in (*bounds, *bounds):
            self._keep_above(weights, least)
        if any(sum(map(mul, weights, self.estimates)) < least - 1e-9 for weights, least in bounds):
            self.estimates = before

    def _fit(self, regressors: Sequence[float], error: float, small: float) -> None:
        # The error counts too: a large one after small regressors is a load, and says little of the plant.
        square = sum(map(mul, regressors, regressors)) + error * error
        self._size = max(_SIZE_MEMORY * self._size + (1 - _SIZE_MEMORY) * square, square / _MOST_WEIGHT)
        total = self._size + small * small
        gain: list[float] = []
        for index, (column, seen) in enumerate(zip(self._upper, self._project(regressors), strict=True)):
            weighted, before = self._diagonal[index] * seen, total
            total += weighted * seen
            self._diagonal[index] *= before / total
            for row, above in enumerate(column):
                column[row] = above - gain[row] * seen / before
                gain[row] += above * weighted
            gain.append(weighted)
        self._move(self._shrink(gain), error / total)

    def _keep_above(self, weights: Sequence[float], least: float) -> None:
        """Move the estimates, in the way that fits the data best, until this sum of them is `least`."""
        short = least - sum(map(mul, weights, self.estimates))
        if short > 0:
            weighted = list(map(mul, self._diagonal, self._project(self._shrink(weights))))
            size = len(weighted)
            way = [
                weighted[row]
                + sum(self._upper[column][row] * weighted[column] for column in range(row + 1, size))
                for row in range(size)
            ]
            way = self._shrink(way)
            self._move(way, short / sum(map(mul, weights, way)))

    def _move(self, way: Sequence[float], step: float) -> None:
        self.estimates = [old + step * one for old, one in zip(self.estimates, way, strict=True)]

    def _shrink(self, vector: Sequence[float]) -> list[float]:
        """Takes regressors into the covariance's coordinates, and changes of the estimates out of them."""
        result = list(vector)
        for run, share in self._stiffness:
            excess = (1 - share) * sum(vector[run.start : run.stop]) / len(run)
            for index in run:
                result[index] -= excess
        return result

    def _project(self, vector: Sequence[float]) -> list[float]:
        """U' times the vector."""
        return [one + sum(map(mul, column, vector)) for one, column in zip(vector, self._upper, strict=True)]
