"""How well each loop is doing, from its ordinary running."""

from loopwright.analysis.assess.loop import CONTROLLING as CONTROLLING
from loopwright.analysis.assess.loop import MANUAL as MANUAL
from loopwright.analysis.assess.loop import TRACKING as TRACKING
from loopwright.analysis.assess.loop import Record as Record
from loopwright.analysis.assess.loop import assess_loop as assess_loop
from loopwright.analysis.assess.wording import ranked as ranked
