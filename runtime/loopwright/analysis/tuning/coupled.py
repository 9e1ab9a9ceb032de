"""Several sampled loops on one plant. χ of `sampled` is then a determinant."""

import itertools
from collections.abc import Sequence

import numpy as np

from loopwright.analysis.tuning.sampled import Array, Held, Law, change_at, survey
from loopwright.blocks.routing.decoupler_design import Terms
from loopwright.core.linear import TransferFunction

Matrix = Sequence[Sequence[TransferFunction]]


def longest_delay(plant: Matrix) -> float:
    """A term of the determinant has the dead times of a path and of a decoupler's term, for each loop."""
    return 2 * len(plant) * max(one.delay for row in plant for one in row)


class Coupled:
    """A law for each row of a square plant, whose outputs may pass through a decoupler."""

    def __init__(
        self, laws: Sequence[Law], plant: Matrix, period: float, decoupler: Terms | None = None
    ) -> None:
        self._laws, self._decoupler = laws, decoupler
        self._plant = [[Held(one, period) for one in row] for row in plant]
        self._integrates = np.array([any(one.integrator and one.gain for one in row) for row in plant])
        models = [*itertools.chain(*plant, *(law.models for law in laws))]
        longest = TransferFunction.model_construct(gain=1, delay=longest_delay(plant))
        self._angles, self.is_stable = survey(
            lambda angles: np.linalg.det(self._matrices(angles)[1]), [*models, longest], period
        )

    def _matrices(self, angles: Array) -> tuple[Array, Array]:
        """At each angle, the diagonal of M R, and M R + S N."""
        change = change_at(angles)
        plant = np.array([[one.response(angles) for one in row] for row in self._plant]).transpose(2, 0, 1)
        if self._decoupler:
            dynamics = [[chain.response(change) for chain in row] for row in self._decoupler.dynamics]
            plant = plant @ (np.array(dynamics).transpose(2, 0, 1) * self._decoupler.gains)
        terms = np.array([law.at(angles) for law in self._laws]).T
        below = np.where(self._integrates, change[:, None], 1)
        own = below * terms[:, 0]
        return own, own[:, :, None] * np.eye(len(self._laws)) + (below * terms[:, 1])[:, :, None] * plant

    def peaks(self) -> list[float]:
        """Each loop's Ms, with the others closed."""
        own, closed = self._matrices(self._angles)
        return [float(one) for one in abs(np.diagonal(np.linalg.inv(closed), 0, 1, 2) * own).max(axis=0)]
