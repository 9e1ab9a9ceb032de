"""The upsets that make an output wait, and what a motor is told of its outputs."""

from enum import StrEnum
from typing import Protocol


class Upset(StrEnum):
    """What can make an output or a motor wait for a command. The words are stored."""

    LOSS = "loss"
    BAD_VALUE = "bad value"
    OUTAGE = "outage"
    RESTART = "restart"
    TRIP = "trip"
    EDIT = "edit"
    DOUBT = "doubt"


class MotorOutputs(Protocol):
    """What became of a motor's order, at the outputs that it reaches through any blocks."""

    @property
    def is_on(self) -> bool:
        """A device has the order to run, or may have it."""

    @property
    def is_confirmed(self) -> bool:
        """The devices have taken what they were last sent."""

    @property
    def is_late(self) -> bool:
        """A device has had a scan in which to confirm a write, and has not; or it cannot be written."""

    @property
    def is_kept_off(self) -> bool:
        """Something other than the motor has an output, and keeps the motor from running."""

    @property
    def is_kept_on(self) -> bool:
        """An interlock or a force has switched its own tag on."""

    @property
    def is_listening(self) -> bool:
        """Every output can be written, and at least one would take an order to start."""

    def is_found_running(self, was_on: bool) -> bool:
        """On starting: whether the motor is to take over what it finds."""

    def ask_in_vain(self) -> None:
        """The motor's logic would start it now, but an output is not listening."""

    def suffer(self, upset: Upset, cause: str) -> None:
        """Make the motor wait, unless its restart policy lets it resume."""
