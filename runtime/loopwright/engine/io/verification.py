"""Checks that a device keeps a trip value or a safe value that it has acknowledged. Time is given."""

from collections.abc import Collection, Mapping
from typing import Any, Final, NamedTuple

from loopwright.core.device import Device, Failure
from loopwright.core.signals import HUGE

_TOLERANCE: Final = 0.001
"""Of an output's range, for a device that rounds more coarsely than its register."""
_LONGEST_GAP: Final = 64  # times the first


class _Check(NamedTuple):
    value: float | bool
    due_ns: float
    gap_ns: int


class Verification:
    """A value is read back once the device has had time to show it. If it differs, ever more seldom."""

    def __init__(self, device: Device[Any]) -> None:
        self._device = device
        ranges = {one.port.name: one.port.range or (0, 0) for one in device.outputs if not one.position}
        self._tolerances = {tag: _TOLERANCE * abs(high - low) for tag, (low, high) in ranges.items()}
        self._checks: dict[str, _Check] = {}
        self.not_kept: dict[str, float | bool] = {}
        """Each with what was read."""
        self._departures: dict[str, tuple[float | bool, float | bool]] = {}  # from what, and to what
        self.may_show_old_until_ns = 0
        """Until then a read of the safe value proves nothing: the device may have yet to show a start."""

    def can_check(self, tag: str) -> bool:
        """A shaft's driver checks its position itself."""
        return tag in self._tolerances

    def shows(self, tag: str, value: float | bool, reading: float | bool) -> bool:
        return reading == value or abs(reading - self._device.quantise(tag, value)) <= self._tolerances[tag]

    def record_write(self, tag: str, value: float | bool, now_ns: int, stale_ns: int) -> None:
        if self.can_check(tag) and (tag not in self._checks or self._checks[tag].value != value):
            self._checks[tag] = _Check(value, now_ns + stale_ns, stale_ns)

    def record_departure(self, tag: str, old: float | bool, new: float | bool) -> None:
        """It has left its safe value or a trip value. One read tells if the device shows that at once."""
        if self.can_check(tag) and not self.shows(tag, old, self._device.quantise(tag, new)):
            self._departures[tag] = (old, new)

    def keep_only(self, imposed: Collection[str]) -> None:
        for tag in [tag for tag in self._checks if tag not in imposed]:
            del self._checks[tag]
            self.not_kept.pop(tag, None)

    def due(self, now_ns: int) -> Mapping[str, float | bool]:
        if not (self._checks or self._departures):
            return {}
        departed = {tag: new for tag, (_, new) in self._departures.items()}
        return departed | {tag: check.value for tag, check in self._checks.items() if now_ns >= check.due_ns}

    def record_read(
        self,
        asked: Mapping[str, float | bool],
        found: Mapping[str, float | bool | Failure],
        now_ns: int,
        stale_ns: int,
    ) -> None:
        for tag, value in asked.items():
            check, reading = self._checks.get(tag), found.get(tag, value)
            departure = self._departures.pop(tag, None)
            if departure and (isinstance(reading, Failure) or self.shows(tag, departure[0], reading)):
                self.may_show_old_until_ns = now_ns + stale_ns
            if check is None or check.value != value or now_ns < check.due_ns:
                continue
            if isinstance(reading, Failure):
                self._checks[tag] = check._replace(due_ns=now_ns + check.gap_ns)
            elif self.shows(tag, value, reading):
                self._checks[tag] = check._replace(due_ns=HUGE)
                self.not_kept.pop(tag, None)
            else:
                self._checks[tag] = _Check(
                    value, now_ns + check.gap_ns, min(2 * check.gap_ns, _LONGEST_GAP * stale_ns)
                )
                self.not_kept[tag] = reading
