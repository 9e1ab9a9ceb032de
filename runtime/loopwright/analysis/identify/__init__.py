"""Models from measured data."""

from loopwright.analysis.identify.fit import Effect as Effect
from loopwright.analysis.identify.fit import Fit as Fit
from loopwright.analysis.identify.fit import identify as identify
from loopwright.analysis.identify.trial import Unfit as Unfit
