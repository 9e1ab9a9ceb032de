"""A tag's place in the registers and its scaling, and the merging of neighbours into one request."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Final

from loopwright.core.device import Reading
from loopwright.core.signals import BAD, GOOD, HUGE, Kind, Port, clamp
from loopwright_drivers.modbus.codec import FORMATS, Order
from loopwright_drivers.modbus.config import InputConfig, TagConfig
from loopwright_drivers.modbus.protocol import Table

WHOLE_WORD: Final = 0xFFFF
# NAMUR NE 43 calls a 4-20 mA signal failed below 3.6 mA and above 21 mA.
_UNDER_RANGE: Final = 0.4 / 16
_OVER_RANGE: Final = 1 / 16


class Point:
    def __init__(self, name: str, config: TagConfig, default_order: Order) -> None:
        self.name = name
        self.table, self.address = config.locations()[0]
        self._format = form = FORMATS[config.data_type]
        self.words = form.words
        self._order = config.order or (default_order if form.words > 1 else "ABCD")
        self._is_switch = config.data_type == "bool"
        self._raw, self._range = config.raw, config.range
        self._bit = None if config.bit is None else 1 << config.bit
        self.mask = WHOLE_WORD if self._bit is None else form.encode(self._bit, self._order)[0]
        """The bits of each word that belong to this tag."""
        self.limits = config.range or (max(float(form.low), -HUGE), min(float(form.high), HUGE))
        kind = Kind.SWITCH if self._is_switch else Kind.NUMBER
        self.port = Port(name, config.description or config.label, kind, unit=config.unit, range=config.range)

        self._codes: list[float] = []
        self._valid = (-HUGE, HUGE)
        if isinstance(config, InputConfig):
            self._codes = [code for code in map(form.held_as, config.bad) if code is not None]
            if config.valid:
                self._valid = config.valid
            elif config.raw:
                zero, full = config.raw
                ends = (zero - _UNDER_RANGE * (full - zero), full + _OVER_RANGE * (full - zero))
                self._valid = (min(ends), max(ends))

    def decode(self, words: Sequence[int]) -> Reading:
        if self.table.holds_bits:
            return Reading(bool(words[0]), GOOD)
        raw = self._format.decode(words, self._order)
        value = float(raw)
        if value in self._codes or not self._valid[0] <= value <= self._valid[1]:
            return Reading(False if self._is_switch else 0.0, BAD)
        if self._is_switch:
            return Reading(bool(raw if self._bit is None else int(raw) & self._bit), GOOD)
        if self._raw and self._range:
            value = _rescale(value, self._raw, self._range)
        return Reading(value, GOOD)

    def encode(self, value: float | bool) -> Sequence[int]:
        """The words for a value. A scaled one stops at the ends of its range, as a converter does."""
        if self.table.holds_bits:
            return [int(bool(value))]
        if self._is_switch:
            return self._format.encode((self._bit or 1) if value else 0, self._order)
        if self._raw and self._range:
            value = _rescale(clamp(value, *self._range), self._range, self._raw)
        return self._format.encode(value, self._order)

    def encode_failure(self) -> Sequence[int] | None:
        """Words that `decode` takes as bad, or None if this tag has no way to say so."""
        form = self._format
        for raw in (*self._codes, *([math.nan] if form.is_float else [form.low, form.high])):
            words = form.encode(raw, self._order)
            if not self.table.holds_bits and self.decode(words).quality is BAD:
                return words
        return None


def _rescale(value: float, old: tuple[float, float], new: tuple[float, float]) -> float:
    return new[0] + (value - old[0]) * (new[1] - new[0]) / (old[1] - old[0])


@dataclass
class Span:
    """The addresses of one request, and the points within them."""

    table: Table
    address: int
    count: int
    points: list[Point]

    def __str__(self) -> str:
        return self.table.describe(self.address, self.count)

    def halves(self) -> list["Span"]:
        """Two spans that cover the same points, or none if they all start at one address."""
        starts = sorted({point.address for point in self.points})
        if len(starts) < 2:
            return []
        middle = starts[len(starts) // 2]
        lower = [point for point in self.points if point.address < middle]
        upper = [point for point in self.points if point.address >= middle]
        return [span for half in (lower, upper) for span in merge(half, self.count, self.count, self.count)]


def merge(points: Iterable[Point], max_gap: int, max_registers: int, max_bits: int) -> list[Span]:
    """As few requests as the limits allow. No point is split between two."""
    spans: list[Span] = []
    for point in sorted(points, key=lambda point: (point.table.value, point.address)):
        last = spans[-1] if spans else None
        if last and last.table is point.table and point.address - (last.address + last.count) <= max_gap:
            count = max(last.count, point.address + point.words - last.address)
            if count <= (max_bits if point.table.holds_bits else max_registers):
                last.count = count
                last.points.append(point)
                continue
        spans.append(Span(point.table, point.address, point.words, [point]))
    return spans
