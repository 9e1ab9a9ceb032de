"""Events: the things that happen once, as opposed to signals, which always have a value."""

from typing import Any, Literal, NamedTuple

Level = Literal["info", "warning", "error"]


class Change(NamedTuple):
    name: str
    old: Any
    new: Any


class Event(NamedTuple):
    time: float
    """Seconds of plant time since the first scan."""
    level: Level
    source: str
    """The name of the block, tag, device or task that it concerns."""
    message: str
    who: str = ""
    """For a command."""
    changes: tuple[Change, ...] = ()
    """For a command that was applied."""
    routine: bool = False
    """A host's repeated write, which the journal leaves out."""
