"""Models from measured data."""

from loopwright.analysis.identify.fit import Effect, Fit, identify
from loopwright.analysis.identify.trial import Unfit

__all__ = ["Effect", "Fit", "Unfit", "identify"]
