"""What passes between a scan and the devices, and what a scan gives its caller."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Final, NamedTuple

from loopwright.core.events import Event
from loopwright.core.signals import Quality, Value
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Command

NOTHING: Final[Mapping[str, float | bool]] = MappingProxyType({})


class Sample(NamedTuple):
    """What a device has to tell a scan."""

    device: str
    readings: Sequence[tuple[float | bool, Quality]]
    """One for each of its channels, in order."""
    reports: Sequence[OutputReport] = ()
    online: bool = True
    fresh: bool = True
    """It has been read since its last sample."""
    unconfirmed: Mapping[str, float | bool | None] = NOTHING
    """The outputs whose last value has not been acknowledged, each with the value that was."""
    not_kept: Mapping[str, float | bool] = NOTHING
    """The outputs that read back something other than their trip value or safe value."""


class Demand(NamedTuple):
    """What a scan wants of a device."""

    values: Sequence[float | bool | None]
    """One for each of its outputs, in order. None is not written."""
    imposed: frozenset[str]
    """The outputs whose value comes from an interlock or the safe state, and so cannot wait."""
    orders: Mapping[str, Value]


class Outcome(NamedTuple):
    events: Sequence[Event]
    replies: Sequence[str | None]
    """For each command, None if it was applied, or else why it was refused."""
    samples: Sequence[Sample] = ()
    commands: Sequence[Command] = ()
    """What the scan was given."""
