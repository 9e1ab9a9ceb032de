"""What can be seen of a run of the whole runtime, from the devices and from the operator's chair."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from loopwright.engine.scan.commands import Command
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Outcome

Ending = Literal["stop", "crash", "error"]


class Onlooker:
    """Each method is called when the thing happens, and does nothing unless it is overridden."""

    # At the devices

    def written(self, tag: str, value: float | bool) -> None:
        """A device has taken a write. The value is the one that it keeps, and may be no change."""

    def dropped(self, tag: str, value: float | bool) -> None:
        """A device has put an output there by itself."""

    def was_read_back(self, tags: Iterable[str]) -> None:
        """A device that has no wire has said what these outputs have."""

    def asked_in_vain(self, device: str) -> None:
        """A request has gone unanswered."""

    def lost_power(self, device: str) -> None: ...

    def faults_changed(self) -> None:
        """A fault or an interruption of a device or tag has begun or ended."""

    # At the PC

    def started(self, controller: Controller) -> None:
        """It has taken up from the plant, and is about to scan."""

    def scanned(self, task: str, outcome: Outcome) -> None:
        """Nothing that this scan has decided has been written yet."""

    def answered(self, command: Command, answer: Mapping[str, Any]) -> None: ...

    def reloaded(self, controller: Controller) -> None: ...

    def stopping(self) -> None:
        """It has been asked to stop, and will scan no more."""

    def ended(self, how: Ending, reason: str) -> None: ...

    def restored(self) -> None:
        """A backup has been put in the state directory."""

    def stalled(self, seconds: float) -> None: ...

    def disk_troubled(self, seconds: float) -> None: ...

    def recorded(self, items: Sequence[list[Any]]) -> None:
        """More of the flight record."""
