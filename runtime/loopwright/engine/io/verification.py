"""Checks that a device keeps a trip value or a safe value that it has acknowledged. Time is given."""

from collections.abc import Collection, Mapping
from typing import Any, Final, NamedTuple

from loopwright.core.device import Device, Failure
from loopwright.core.signals import HUGE

_TOLERANCE: Final = 0.001
"""Of an output's range, for a device that rounds more coarsely than its register."""
_WIDEST_RANGE: Final = 1e5
_LONGEST_GAP: Final = 64  # times the first


class _Check(NamedTuple):
    value: float | bool
    due_ns: float
    gap_ns: int


class Verification:
    """A value is read back once the device has had time to show it. If it differs, ever more seldom."""

    def __init__(self, device: Device[Any]) -> None:
        self._device = device
        spans = {one.port.name: one.limits[1] - one.limits[0] for one in device.outputs if not one.position}
        self._tolerances = {tag: _TOLERANCE * span * (span < _WIDEST_RANGE) for tag, span in spans.items()}
        self._checks: dict[str, _Check] = {}
        self.not_kept: dict[str, float | bool] = {}
        """Each with what was read."""

    def can_check(self, tag: str) -> bool:
        """A shaft's driver checks its position itself."""
        return tag in self._tolerances

    def shows(self, tag: str, value: float | bool, reading: float | bool) -> bool:
        return reading == value or abs(reading - self._device.quantise(tag, value)) <= self._tolerances[tag]

    def record_write(self, tag: str, value: float | bool, now_ns: int, stale_ns: int) -> None:
        if self.can_check(tag) and (tag not in self._checks or self._checks[tag].value != value):
            self._checks[tag] = _Check(value, now_ns + stale_ns, stale_ns)

    def keep_only(self, imposed: Collection[str]) -> None:
        for tag in [tag for tag in self._checks if tag not in imposed]:
            del self._checks[tag]
            self.not_kept.pop(tag, None)

    def due(self, now_ns: int) -> Mapping[str, float | bool]:
        return {tag: check.value for tag, check in self._checks.items() if now_ns >= check.due_ns}

    def record_read(
        self,
        asked: Mapping[str, float | bool],
        found: Mapping[str, float | bool | Failure],
        now_ns: int,
        stale_ns: int,
    ) -> None:
        for tag, value in asked.items():
            check, reading = self._checks.get(tag), found.get(tag, value)
            if check is None or check.value != value:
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
