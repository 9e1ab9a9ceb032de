"""The bits that a driver has just changed in registers that several outputs share."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from loopwright_drivers.modbus.points import WHOLE_WORD, Point


class _Change(NamedTuple):
    point: Point
    bits: int
    time_ns: int
    upsets: int


class RecentBits:
    """To write one bit, the register is read and written back. A device that shows a write late would then be
    given the old value of a neighbouring bit. So for `stale_ns`, what was written outranks what is read.

    After a break in contact the device may have been reset, so only trip values and safe values still do.
    """

    def __init__(self) -> None:
        self.stale_ns = 0
        self.safe_tags: Collection[str] = ()
        self._changes: dict[str, _Change] = {}

    def record_write(self, point: Point, word: int, now_ns: int, upsets: int) -> None:
        """`upsets` counts the breaks in contact so far."""
        last, bits = self._changes.get(point.name), word & point.mask
        if point.mask != WHOLE_WORD and (
            last is None or (last.bits, last.upsets) != (bits, upsets) or point.name in self.safe_tags
        ):
            self._changes[point.name] = _Change(point, bits, now_ns, upsets)

    def correct(self, address: int, words: Sequence[int], now_ns: int, upsets: int) -> list[int]:
        """The registers from this address on, as they really are."""
        corrected = list(words)
        for tag, change in self._changes.items():
            index = change.point.address - address
            is_trusted = change.upsets == upsets or tag in self.safe_tags
            if 0 <= index < len(words) and is_trusted and now_ns - change.time_ns < self.stale_ns:
                corrected[index] = corrected[index] & ~change.point.mask | change.bits
        return corrected
