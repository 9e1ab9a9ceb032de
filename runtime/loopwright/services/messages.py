"""What the control process and the service process tell each other."""

import functools
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any, Final, Literal, NamedTuple

from loopwright.core.events import Change, Level
from loopwright.core.signals import Value
from loopwright.plantfile.source import Source

RUN: Final = ":run"
"""The record of the run itself: the version of the code, and whether it has left its outputs safe."""


@functools.cache
def code_version() -> str:
    return version("loopwright")


# From the control process


class Column(NamedTuple):
    name: str
    is_switch: bool
    choices: Sequence[str]

    def value_of(self, number: float) -> Value:
        return self.choices[int(number)] if self.choices else bool(number) if self.is_switch else number


class Limits(NamedTuple):
    keep: float
    history_size: int
    flight_size: int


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


class Row(NamedTuple):
    """Every signal after a scan, in the order of `Setup.columns`."""

    time: float
    values: Sequence[Value]
    qualities: bytes
    wall: float = 0.0
    for_history: bool = False
    follows: bool = True
    """No row for history has been lost since the last."""


class Notice(NamedTuple):
    number: int
    wall_time: float
    time: float
    level: Level
    source: str
    message: str
    who: str = ""
    changes: tuple[Change, ...] = ()


class Batch(NamedTuple):
    """What is to be stored in one transaction."""

    number: int
    wall: float
    notices: Sequence[Notice]
    records: Mapping[str, Any]
    complete: bool
    """These are all the records that there are."""
    answers: Sequence[tuple[int, dict[str, Any]]]
    """For requests that changed something: each is answered once this is stored."""


class Flight(NamedTuple):
    items: list[list[Any]]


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
