"""What the control process and the service process tell each other, beside what is to be stored."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from loopwright.core.events import Level
from loopwright.plantfile.source import Source
from loopwright.storage.items import Column, Limits

# From the control process


class Setup(NamedTuple):
    """The first message to each new service process. It is sent again after a reload."""

    title: str
    columns: Sequence[Column]
    loops: Sequence[tuple[str, str, str]]
    """Each loop's name, and the units of its measurement and output."""
    span: float | None
    """How much plant time the run will cover, if that is known."""
    progress: Literal["always", "terminal"]
    """When to show the loops: also as lines in a log, or only on a terminal."""
    csv: str | None
    directory: str
    run: str
    """What tells this run from any other."""
    pid: int
    """The control process's."""
    file: str
    simulated: bool
    group_role: str
    patience: float
    """The seconds within which a command is applied, or else never."""
    limits: Limits
    period: float
    """The seconds on the clock between two scans of the fastest task; infinite in a pause."""
    source: Source | None
    """The plant file, if it or the command line names any service."""
    given: Mapping[str, Mapping[str, Any]]
    """The command line's keys for each service."""

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


class Answer(NamedTuple):
    request: int
    body: dict[str, Any]


class Ping(NamedTuple):
    """It is sent back, to show that the service process is not frozen."""


# From the service process


class Request(NamedTuple):
    number: int
    expires: float
    """On the monotonic clock. Whoever asked has given up by then."""
    body: dict[str, Any]


class Stored(NamedTuple):
    """The batches up to this one are on the disk."""

    number: int


class Health(NamedTuple):
    part: str
    trouble: str | None


class Say(NamedTuple):
    """An event for the journal."""

    level: Level
    source: str
    message: str


class WantStart(NamedTuple):
    """The flight record needs a new snapshot."""
