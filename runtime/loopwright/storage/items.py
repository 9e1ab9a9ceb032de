"""What the control process sends to be stored."""

from collections.abc import Mapping, Sequence
from typing import Any, Final, NamedTuple

from loopwright.core.events import Change, Level
from loopwright.core.signals import Value

RUN: Final = ":run"
"""The record of the run itself: the version of the code, and whether it has left its outputs safe."""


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
