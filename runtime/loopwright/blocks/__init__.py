"""The built-in blocks. A control law of your own subclasses `Loop`; see docs/extending.md."""

from loopwright.blocks.loop import Loop
from loopwright.blocks.loop_config import LoopConfig

__all__ = ["Loop", "LoopConfig"]
