"""What the control process tells the service process."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from loopwright.core.events import Level
from loopwright.core.signals import Value


class Setup(NamedTuple):
    """The first message to each new service process."""

    title: str
    names: Sequence[str]
    loops: Sequence[tuple[str, str, str]]
    """Each loop's name, and the units of its measurement and output."""
    span: float | None
    """How much plant time the run will cover, if that is known."""
    progress: Literal["always", "terminal"]
    """When to show the loops: also as lines in a log, or only on a terminal."""
    csv: str | None


class Row(NamedTuple):
    """Every signal after a scan, in the order of `Setup.names`."""

    time: float
    values: Sequence[Value]
    qualities: bytes


class Notice(NamedTuple):
    wall_time: float
    time: float
    level: Level
    source: str
    message: str
