"""Whether a tuning stands all that its fit is unsure of."""

import math
from collections.abc import Mapping
from typing import Any, Final, NamedTuple

from loopwright.analysis.tuning.figures import FRAGILE, margins
from loopwright.analysis.tuning.laws import law_for
from loopwright.analysis.tuning.request import rounded, time_text
from loopwright.analysis.tuning.sampled import LONGEST_DELAY, Held, SampledLoop
from loopwright.core.linear import TransferFunction

_WORSE: Final = 1.3  # a loop that is lively on the fit itself must lose this much more


class Uncertainty(NamedTuple):
    """The ± of a fit's gain, and of its dead time in seconds."""

    gain: float = 0.0
    delay: float = 0.0

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Uncertainty":
        """Raises ValueError."""
        widths = [given.get(key, 0.0) for key in cls._fields]
        if not all(type(one) in (int, float) and 0 <= one < 1e100 for one in widths):
            raise ValueError(given)
        return cls(*widths)


class Doubt(NamedTuple):
    warning: str
    cautious: TransferFunction
    """The model with the most gain and dead time that the fit allows."""


def doubt(
    block: Mapping[str, Any], model: TransferFunction, period: float, uncertainty: Uncertainty
) -> Doubt | None:
    """None if the block, which is stable on the model, does well at both ends of the dead time's interval."""
    if not any(uncertainty):
        return None
    law, gain = law_for(block, period), model.gain + math.copysign(uncertainty.gain, model.gain)

    def peak(plant: TransferFunction) -> float:
        loop = SampledLoop(law, Held(plant, period))
        return margins(loop).ms if loop.is_stable else math.inf

    delays = min(model.delay + uncertainty.delay, LONGEST_DELAY * period), model.delay - uncertainty.delay
    ends = [model.model_copy(update={"gain": gain, "delay": max(delay, 0.0)}) for delay in delays]
    worst, where = max(((peak(one), one) for one in ends), key=lambda pair: pair[0])
    if worst <= max(FRAGILE, _WORSE * peak(model)):
        return None
    outcome = f"has an Ms of {worst:.3g}" if math.isfinite(worst) else "is unstable"
    return Doubt(
        f"the fit also allows a gain of {rounded(gain):g} and a dead time of {time_text(where.delay)}, "
        f"and there this loop {outcome}",
        ends[0],
    )
