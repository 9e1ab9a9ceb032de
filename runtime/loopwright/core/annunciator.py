"""The seven states of an alarm in ISA-18.2, for those in the plant file and the built-in ones alike."""

from collections.abc import Mapping
from typing import Any, Final, Literal

from loopwright.core.component import Refused
from loopwright.core.durations import NS, format_duration, to_ns
from loopwright.core.events import Level
from loopwright.core.state import Stateful

Priority = Literal["low", "medium", "high", "critical"]
NORMAL: Final = "normal"
STATES: Final = (
    NORMAL,
    "unacknowledged",
    "acknowledged",
    "returned",
    "shelved",
    "suppressed",
    "out-of-service",
)
USUAL_SHELF: Final = 8 * 3600.0
_NEWS: Final = {
    NORMAL: "alarm is normal",
    "acknowledged": "alarm acknowledged",
    "returned": "alarm cleared, and not yet acknowledged",
    "shelved": "alarm shelved",
    "suppressed": "alarm suppressed by design",
    "out-of-service": "alarm out of service",
}


class Annunciator(Stateful):
    """An alarm that comes out of any of the three silences while its condition stands is raised afresh."""

    state = ("active", "unacknowledged", "shelved_ns", "out_of_service", "suppressed", "_sounding", "_told")

    def __init__(self) -> None:
        self.active = self.unacknowledged = self.out_of_service = self.suppressed = False
        self.shelved_ns = 0
        self._sounding = False
        self._told = NORMAL

    @property
    def word(self) -> str:
        if self.out_of_service or self.shelved_ns or self.suppressed:
            return "out-of-service" if self.out_of_service else "shelved" if self.shelved_ns else "suppressed"
        if self.active:
            return "unacknowledged" if self.unacknowledged else "acknowledged"
        return "returned" if self.unacknowledged else NORMAL

    def update(self, active: bool, suppressed: bool, elapsed_ns: int) -> bool:
        """Gives whether its state is another than when this last gave True."""
        self.active, self.suppressed = active, suppressed
        self.shelved_ns = max(self.shelved_ns - elapsed_ns, 0)
        silenced = bool(self.out_of_service or self.shelved_ns or suppressed)
        self.unacknowledged = not silenced and (self.unacknowledged or (active and not self._sounding))
        self._sounding = active and not silenced
        before, self._told = self._told, self.word
        return before != self._told

    def news(self, priority: Priority, message: str) -> tuple[Level, str]:
        return (
            ("info", _NEWS[self.word]) if self.word in _NEWS else ("warning", f"{priority} alarm: {message}")
        )

    def shelve(self, name: str, seconds: float | None, longest: float) -> None:
        """By default for as long as is allowed. 0 takes it off the shelf."""
        if seconds == 0 and not self.shelved_ns:
            raise Refused(f"{name} is not shelved")
        if seconds != 0 and not longest:
            raise Refused(f"{name} may not be shelved")
        if seconds is not None and seconds > longest:
            raise Refused(f"{name} may be shelved for at most {format_duration(longest)}")
        self.shelved_ns = to_ns(longest if seconds is None else seconds)

    def retain(self) -> dict[str, Any]:
        return {
            "active": self.active,
            "unacknowledged": self.unacknowledged,
            "acknowledged": self.word == "acknowledged",
            "out_of_service": self.out_of_service,
            "shelved": self.shelved_ns / NS,
        }

    def recall(self, kept: Mapping[str, Any]) -> None:
        self.active, self.unacknowledged = kept["active"], kept["unacknowledged"]
        self.out_of_service, self.shelved_ns = kept["out_of_service"], to_ns(kept["shelved"])
        self._sounding = kept["acknowledged"]
        self._told = NORMAL if self.active and not self._sounding else self.word
