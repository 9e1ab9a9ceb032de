"""The whole map, by address: what a read gives, and what a write asks for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from loopwright.core.config import ConfigError
from loopwright.core.service import Outline
from loopwright.core.signals import Quality, Value
from loopwright_drivers.modbus.points import Point
from loopwright_drivers.modbus.protocol import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    ExceptionReply,
    Table,
)
from loopwright_drivers.modbus.scada.config import MapEntry
from loopwright_drivers.modbus.scada.mapped import Mapped


class Declined(ExceptionReply):
    """An exception reply, with the cause that the protocol has no room for."""

    def __init__(self, code: int, reason: str) -> None:
        super().__init__(code)
        self.reason = reason


class _Slot(NamedTuple):
    mapped: Mapped
    point: Point

    @property
    def is_quality(self) -> bool:
        return self.point is self.mapped.quality_point

    def __str__(self) -> str:
        return "the quality of " * self.is_quality + self.mapped.name


class RegisterMap:
    def __init__(self, entries: Mapping[str, MapEntry], outline: Outline) -> None:
        self.outline = outline
        self.problems: list[ConfigError] = []
        self._slots: dict[tuple[int, int], list[_Slot]] = {}
        for name, entry in entries.items():
            try:
                mapped = Mapped(name, entry, outline)
            except ValueError as error:
                self.problems.append(ConfigError(str(error), "map", name))
                continue
            for fault in (*mapped.problems(), *self._place(mapped)):
                self.problems.append(ConfigError(str(fault), "map", name, *fault.path))

    def _place(self, mapped: Mapped) -> Iterator[ConfigError]:
        for point in filter(None, (mapped.point, mapped.quality_point)):
            slot = _Slot(mapped, point)
            others = (other for place in point.places for other in self._slots.get(place, ()))
            if rival := next((other for other in others if other.point.mask & point.mask), None):
                where = point.table.describe(rival.point.address, rival.point.words)
                message = f"it overlaps {rival} at {where}; move one of them"
                yield ConfigError(message, *["quality"] * slot.is_quality)
            for place in point.places:
                self._slots.setdefault(place, []).append(slot)

    def _covered(self, table: Table, address: int, count: int) -> list[_Slot]:
        """Only whole values. A zero for a gap, or halves from two moments, would pass for a reading."""
        slots: dict[_Slot, None] = {}
        for one in range(address, address + count):
            if (table.value, one) not in self._slots:
                raise Declined(ILLEGAL_ADDRESS, f"{table.describe(one)} is not in the map")
            slots.update(dict.fromkeys(self._slots[table.value, one]))
        for slot in slots:
            start, words = slot.point.address, slot.point.words
            if start < address or start + words > address + count:
                where = table.describe(start, words)
                raise Declined(ILLEGAL_ADDRESS, f"that is only part of {slot}, which is at {where}")
        return list(slots)

    def read(
        self, table: Table, address: int, count: int, source: Callable[[str], tuple[Value, Quality]]
    ) -> list[int]:
        registers = [0] * count
        for slot in self._covered(table, address, count):
            mapped, reading = slot.mapped, source(slot.mapped.name)
            words = (
                mapped.encode_quality(*reading)
                if slot.is_quality
                else mapped.encode(*reading) or mapped.bad_words
            )
            if words is None:
                raise Declined(DEVICE_FAILURE, f"{slot} is bad, and has no on_bad value")
            for place, word in enumerate(words, slot.point.address - address):
                registers[place] |= word & slot.point.mask
        return registers

    def values(self, table: Table, address: int, written: Sequence[int]) -> dict[Mapped, Value]:
        """What a write asks for."""
        slots = self._covered(table, address, len(written))
        for slot in slots:
            if slot.is_quality or not slot.mapped.entry.writable:
                raise Declined(ILLEGAL_ADDRESS, f"{slot} is read-only")
        values, stray = {}, list(written)
        for mapped, point in slots:
            start = point.address - address
            try:
                values[mapped] = mapped.decode(written[start : start + point.words])
            except ValueError as error:
                raise Declined(ILLEGAL_VALUE, str(error)) from None
            for place in range(start, start + point.words):
                stray[place] &= ~point.mask
        if any(stray):
            raise Declined(ILLEGAL_VALUE, "it sets a bit that is not in the map")
        return values
