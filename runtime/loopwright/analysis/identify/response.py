"""The exact response to a held input at any times, quickly enough to be tried thousands of times."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

Array = NDArray[np.float64]

_APART = 1e-8  # partial fractions need distinct poles


class Dynamics(NamedTuple):
    """(lead s + 1) exp(-delay s) / (product s² + lag s + 1), divided by s if it integrates."""

    delay: float
    lag: float = 0.0
    product: float = 0.0
    lead: float = 0.0
    integrator: bool = False

    def pole_times(self) -> list[Any]:
        """Slowest first. An oscillating pair is complex."""
        if not self.product:
            return [self.lag] if self.lag else []
        square = 1 - 4 * self.product / self.lag**2
        root = cmath.sqrt(square) if square < -_APART else math.sqrt(max(square, _APART))
        return [self.lag * (1 + root) / 2, self.lag * (1 - root) / 2]


class HeldInput:
    """An input that keeps each value until the next, in deviations from rest."""

    def __init__(self, times: Array, values: Array) -> None:
        steps = np.diff(values, prepend=0.0)
        moves = np.flatnonzero(steps)
        self.times, self.levels, self.steps = times[moves], values[moves], steps[moves]
        self._gaps = np.diff(self.times)
        self._areas = np.concatenate([[0.0], np.cumsum(self.levels[:-1] * self._gaps)])

    def response(self, dynamics: Dynamics, times: Array) -> Array:
        """For a gain of 1. An integrator may have one lag and no lead."""
        earlier = times - dynamics.delay
        last = np.searchsorted(self.times, earlier) - 1
        begun, last = last >= 0, np.maximum(last, 0)
        since = np.maximum(earlier - self.times[last], 0.0)
        result = level = self.levels[last]
        poles = dynamics.pole_times()
        for pole, other in zip(poles, poles[::-1], strict=True):
            share = (pole - dynamics.lead) / (pole - other if len(poles) == 2 else pole)
            result = result - (share * self._to_come(pole)[last] * np.exp(-since / pole)).real
        if dynamics.integrator:
            result = self._areas[last] + level * since - dynamics.lag * result
        response: Array = result * begun
        return response

    def _to_come(self, lag: complex) -> Any:
        """Just after each step, how far a lag is behind: the step, and what is left of those before."""
        if len(self.steps) == 1:
            return self.steps
        bands = np.zeros((2, len(self.steps)), type(lag), order="F")
        bands[1, :-1] = -np.exp(-self._gaps / lag)
        return get_lapack_funcs("tbtrs", [bands])(bands, self.steps, uplo="L", diag="U")[0]
