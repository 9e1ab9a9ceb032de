"""How well each loop is doing, from its ordinary running."""

from loopwright.analysis.assess.loop import CONTROLLING, MANUAL, TRACKING, Assessment, Record, assess_loop
from loopwright.analysis.assess.wording import ranked

__all__ = ["CONTROLLING", "MANUAL", "TRACKING", "Assessment", "Record", "assess_loop", "ranked"]
