"""The margins of a sampled loop, and its answers to steps."""

import math
from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from loopwright.analysis.tuning.laws import Unworkable
from loopwright.analysis.tuning.sampled import LOWEST, Array, Held, Law, SampledLoop, rms_gain
from loopwright.core.linear import TransferFunction

FRAGILE: Final = 2.0
"""An Ms beyond which a loop rings, and stands little error."""
RAMP_PERIODS: Final = 300
_MOST_SAMPLES: Final = 2**20


class Margins(NamedTuple):
    """A margin that nothing uses up is infinite."""

    ms: float
    gain_margin: float
    phase_margin: float
    """In degrees."""
    delay_margin: float
    """In seconds."""
    noise_gain: float
    """The output's deviation for each of the measurement's white noise, times the process gain."""


class Steps(NamedTuple):
    """For steps of one unit. An IAE is infinite if an offset stays; all are if the loop takes too long."""

    load_iae: float
    set_point_iae: float
    overshoot: float
    """In percent, on the set point."""
    output_travel: float
    """On the set point."""


def process_gain(model: TransferFunction, period: float) -> float:
    """The size of the gain. An integrator has none, so its ramp over `RAMP_PERIODS` stands in."""
    return abs(model.gain) * (RAMP_PERIODS * period / model.per if model.integrator else 1)


def _crossings(of: Array, *others: Array) -> list[Array]:
    """The other arrays, interpolated to where the first passes through zero."""
    at = np.flatnonzero(of[:-1] * of[1:] < 0)
    share = of[at] / (of[at] - of[at + 1])
    return [one[at] + share * (one[at + 1] - one[at]) for one in others]


def margins(loop: SampledLoop) -> Margins:
    """Raises Unworkable for an unstable loop, which has none."""
    if not loop.is_stable:
        raise Unworkable("the sampled loop is unstable")
    angles, plant = loop.angles, loop.plant
    found = loop.at(angles)
    top = int(np.argmax(abs(found.sensitivity)))
    near = np.linspace(angles[max(top - 1, 0)], angles[min(top + 1, len(angles) - 1)], 41)
    usable = np.isfinite(found.around) & (found.around != 0)
    around, seen = found.around[usable], angles[usable]
    reals = np.append(_crossings(around.imag, around.real)[0], around[-1:].real)
    nearest = -reals[(reals > -1) & (reals < 0)].min(initial=0.0)
    points, crossovers = _crossings(np.log(abs(around)), around, seen)
    phases = np.angle(-points)
    return Margins(
        float(abs(loop.at(near).sensitivity).max()),
        1 / float(nearest) if nearest else math.inf,
        float(np.degrees(abs(phases)).min(initial=math.inf)),
        float((phases % (2 * math.pi) / crossovers).min(initial=math.inf)) * plant.period,
        rms_gain(found.noise, angles) * process_gain(plant.model, plant.period),
    )


def steps(loop: SampledLoop) -> Steps:
    """Of a stable loop, by the inverse Fourier transform over a time in which the answers have died away."""
    period = loop.plant.period
    delay = max(model.delay for model in (loop.plant.model, *loop.law.models)) / period
    size = 2 ** math.ceil(math.log2(max(32 * delay, 1024)))
    while size <= _MOST_SAMPLES:
        found = loop.at(np.maximum(np.linspace(0, math.pi, size // 2 + 1), 100 * LOWEST))
        pulses = np.fft.irfft([found.load, found.set_point, found.move])
        if np.all(abs(pulses[:, size // 2 :]).sum(axis=1) <= 1e-3 * abs(pulses).sum(axis=1)):
            load, answer = np.cumsum(pulses[:2], axis=1)
            return Steps(
                _iae(load, period),
                _iae(1 - answer, period),
                max(0.0, round(100 * float(answer.max() - 1), 3)),
                float(abs(pulses[2]).sum()),
            )
        size *= 4 if size < _MOST_SAMPLES // 2 else 2
    return Steps(*[math.inf] * 4)


def _iae(errors: Array, period: float) -> float:
    return math.inf if abs(errors[-1]) > 1e-4 * abs(errors).max() else float(abs(errors).sum()) * period


def wrong_by(law: Law, plant: Held, error: float) -> Iterator[SampledLoop]:
    """The loop on plants whose gain and dead time are each too high or too low by this share."""
    model = plant.model
    for gain in (1 + error, 1 - error):
        for delay in dict.fromkeys(model.delay * share for share in (1 + error, 1 - error)):
            wrong = model.model_copy(update={"gain": model.gain * gain, "delay": delay})
            yield SampledLoop(law, Held(wrong, plant.period))


def figures(*loops: SampledLoop) -> dict[str, float] | None:
    """Each margin and step figure, at its worst among these loops. None if any is unstable."""
    if not all(loop.is_stable for loop in loops):
        return None
    each = [margins(loop)._asdict() | steps(loop)._asdict() for loop in loops]
    return {key: (min if key.endswith("margin") else max)(one[key] for one in each) for key in each[0]}
