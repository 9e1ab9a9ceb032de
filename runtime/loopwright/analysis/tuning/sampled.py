"""A sampled linear loop, as its response at angles from 0 to π radians a sample.

With B for a delay of one sample, a law is R u = T r - S y, and a plant is M y = N (u + load). M is 1 - B for
an integrator and otherwise 1, and all five are stable by themselves. The poles of the loop are then the zeros
of χ = M R + N S. None is unstable exactly when χ makes no net turn about zero from 0 to π. That needs no
polynomial, so it keeps its digits for a slow plant sampled fast, and for any dead time.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopwright.blocks.laws.sampling import split_delay
from loopwright.core.linear import TransferFunction, realise

Array = NDArray[Any]

LONGEST_DELAY: Final = 20_000
"""In periods. The angles that must be looked at grow with it."""
LOWEST: Final = 1e-11
"""The angle that stands for a steady state."""


class Terms(NamedTuple):
    output: Array
    """R."""
    measurement: Array
    """S."""
    set_point: Array
    """T."""


class Law(NamedTuple):
    at: Callable[[Array], Terms]
    models: Sequence[TransferFunction] = ()
    """Those that it holds."""


def change_at(angles: Array) -> Array:
    """1 - B."""
    result: Array = -np.expm1(-1j * angles)
    return result


class Held:
    """A model under a held input, exact at the samples."""

    def __init__(self, model: TransferFunction, period: float) -> None:
        from scipy.linalg import expm, schur  # large, and `check` needs it only for a file with such a loop

        self.model, self.period = model, period
        self.whole, fraction = split_delay(model, period)
        rows, output, _ = realise(model)
        size = len(rows)
        rates = np.array(rows).reshape(size, size + 1)
        augmented = np.block([[rates[:, :-1], np.eye(size)], [np.zeros((size, 2 * size))]])
        full, late = (
            expm(augmented * period * share)[:size, size:] if size else augmented
            for share in (1, 1 - fraction)
        )
        self._steps: Array
        self._steps, basis = schur(full @ rates[:, :-1], "complex") if size else (full, full)
        self._now, self._last = (basis.conj().T @ one @ rates[:, -1] for one in (late, full - late))
        self._seen, self._direct = np.array(output[:-1]) @ basis, output[-1]

    def prompt(self, angles: Array) -> Array:
        """The next sample's answer, without the gain and the whole periods of dead time."""
        shift, advance = np.exp(-1j * angles), np.expm1(1j * angles)
        states = np.zeros((len(self._seen), len(angles)), complex)
        for row in reversed(range(len(states))):
            drive = self._now[row] + self._last[row] * shift + self._steps[row, row + 1 :] @ states[row + 1 :]
            states[row] = drive / (advance - self._steps[row, row])
        result: Array = self._seen @ states / shift + self._direct
        return result

    def response(self, angles: Array) -> Array:
        result: Array = self.model.gain * np.exp(-1j * angles * (self.whole + 1)) * self.prompt(angles)
        return result

    def factors(self, angles: Array) -> tuple[Array, Array]:
        """N and M."""
        below = change_at(angles) if self.model.integrator else np.ones(len(angles))
        return self.response(angles) * below, below


def continuous(model: TransferFunction, frequencies: Array) -> Array:
    """The model's response in continuous time, at these radians a second."""
    s = 1j * frequencies
    result: Array = model.gain * np.exp(-s * model.delay) / (s * model.per if model.integrator else 1)
    for time in model.pole_times():
        result = result / (time * s + 1)
    for time in model.zero_times():
        result = result * (time * s + 1)
    return result


def resonant_angles(models: Sequence[TransferFunction], period: float) -> Array:
    """Points across each peak and notch, which could be too narrow for a plain grid to meet."""
    across = np.tan(np.linspace(-1.5, 1.5, 31))
    roots = [period / time for one in models for time in (*one.pole_times(), *one.zero_times()) if time.imag]
    angles = np.ravel([root.imag + root.real * across for root in roots])
    folded: Array = np.clip(abs(np.angle(np.exp(1j * angles))), LOWEST, math.pi)
    return folded


def survey(
    characteristic: Callable[[Array], Array], models: Sequence[TransferFunction], period: float
) -> tuple[Array, bool]:
    """Angles so close that χ changes little from one to the next, and whether the loop is stable."""
    delay = max(model.delay for model in models) / period
    even = np.linspace(0, math.pi, 64 + 8 * math.ceil(delay))[1:-1]
    angles = np.unique([*np.geomspace(LOWEST, math.pi, 1000), *even, *resonant_angles(models, period)])
    values = characteristic(angles)
    for _ in range(40):
        coarse = abs(np.diff(values)) > 0.1 * np.minimum(abs(values[1:]), abs(values[:-1]))
        if not coarse.any() or len(angles) > 2_000_000:
            break
        places = np.flatnonzero(coarse) + 1
        between = (angles[places - 1] + angles[places]) / 2
        angles = np.insert(angles, places, between)
        values = np.insert(values, places, characteristic(between))
    turns = np.diff(np.unwrap(np.angle(values)))
    # A jump that no refinement removes is a pole on the unit circle, as is a quarter turn left at the start.
    return angles, bool(np.all(values != 0) and abs(turns.sum()) < 1 and abs(turns).max() < 2)


class Responses(NamedTuple):
    around: Array
    """The open loop."""
    sensitivity: Array
    load: Array
    """From a load at the plant's input to the measurement."""
    set_point: Array
    """From the set point to the measurement."""
    noise: Array
    """From the measurement's noise to the output, less its sign."""
    move: Array
    """From the set point to the output."""


class SampledLoop:
    def __init__(self, law: Law, plant: Held) -> None:
        self.law, self.plant = law, plant
        self.angles, self.is_stable = survey(self._characteristic, [plant.model, *law.models], plant.period)

    def _characteristic(self, angles: Array) -> Array:
        law, (above, below) = self.law.at(angles), self.plant.factors(angles)
        result: Array = below * law.output + above * law.measurement
        return result

    def has_wrong_sign(self) -> bool:
        """Whether the law drives a lasting error further."""
        law = self.law.at(np.array([LOWEST, math.pi]))
        return bool((law.measurement[0] * law.output[1]).real * self.plant.model.gain < 0)

    def at(self, angles: Array) -> Responses:
        (r, s, t), (n, m) = self.law.at(angles), self.plant.factors(angles)
        closed = m * r + n * s
        with np.errstate(divide="ignore", invalid="ignore"):
            return Responses(n * s / (m * r), *(one / closed for one in (m * r, n * r, n * t, m * s, m * t)))


def rms_gain(response: Array, angles: Array) -> float:
    """The standard deviation that white noise of a deviation of one gives."""
    return math.sqrt(np.trapezoid(abs(response) ** 2, angles) / math.pi)
