"""What a self-tuner's start says of the sizes that its estimates can have."""

import math
from operator import mul
from typing import Final, NamedTuple

from loopwright.blocks.laws.estimator import Bounds, Stiffness
from loopwright.blocks.laws.self_tuning_config import SelfTuningConfig
from loopwright.blocks.laws.self_tuning_start import Predictor
from loopwright.core.signals import clamp

_LEAST_A: Final = 0.1  # of its start, that the law's steady answer to an error may fall to
_LEAST_B: Final = 0.2  # the same for its steady answer to its own moves
_FREEDOM: Final = 3.0  # times its starting size, by which the sum of the a is uncertain


class Prior(NamedTuple):
    scales: list[float]
    """They take each regressor to measurement units, so that the estimator sees no units."""
    estimates: list[float]
    """The start, over its scales."""
    is_a: list[float]
    sp_shares: list[float]
    """The share of each estimate that multiplies the set point."""
    memory: float
    """The share of an error in one forecast that is left in the next."""
    bounds: Bounds
    stiffness: Stiffness


def prior_of(config: SelfTuningConfig, start: Predictor) -> Prior:
    a, b, damping = start.a, start.b, math.copysign(config.damping, start.b0)
    is_a, is_b = ([float(name[0] == kind) for name in start.estimates()] for kind in "ab")
    sp_shares = [1.0, *(one * (1 - start.sp_weight) for one in is_a[1:])]
    memory = clamp(1 - sum(a) / sum(map(mul, a, sp_shares)), 0, 1)
    # The b stand in for as much of the penalty as the last forecast does not carry.
    move_scale = start.b0 + damping * (1 - memory)
    scales = [1.0] * len(a) + [move_scale] * len(b)
    for one, weights in zip(config.inputs, start.c, strict=True):
        scales += [one.effect or abs(start.b0)] * len(weights)
    estimates = [value / scale for value, scale in zip(start.estimates().values(), scales, strict=True)]

    # The first two bounds keep the law from pushing the wrong way; the last keeps the forecast from ringing.
    bounds = [(is_a, _LEAST_A * sum(a))]
    stiffness = [(range(len(a)), min(_FREEDOM * sum(a) / max(a), 1))]
    if b:
        steady = 1 + sum(b) / move_scale
        bounds.append((is_b, _LEAST_B * min(steady, 1) - 1))
        stiffness.append((range(len(a), len(a) + len(b)), clamp(steady, 0, math.sqrt(1 - memory)) or 1.0))
    if start.sp_weight:
        bounds.append(([share - one / 1.5 for share, one in zip(sp_shares, is_a, strict=True)], 0.0))
    return Prior(scales, estimates, is_a, sp_shares, memory, bounds, stiffness)
