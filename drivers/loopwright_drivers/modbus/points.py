"""A tag's place in the registers and its scaling, and the merging of neighbours into one request."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Final

from loopwright.core.config import ConfigError
from loopwright.core.curve import Interval, rescale
from loopwright.core.device import Reading
from loopwright.core.signals import BAD, GOOD, HUGE, Kind, clamp
from loopwright_drivers.modbus.codec import FORMATS, Order
from loopwright_drivers.modbus.protocol import ADDRESSES, Table
from loopwright_drivers.modbus.register import Register

WHOLE_WORD: Final = 0xFFFF


class Point:
    """One value in the registers.

    `scaling` gives two register values and what they stand for; unless `open_ended`, nothing beyond them is
    written. `bits` picks out part of an integer. `codes`, and anything outside `valid`, are bad.
    """

    def __init__(
        self,
        name: str,
        register: Register,
        default_order: Order,
        *,
        shift: int = 0,
        scaling: tuple[Interval, Interval] | None = None,
        open_ended: bool = False,
        bits: int | None = None,
        codes: Iterable[float] = (),
        valid: Interval | None = None,
    ) -> None:
        self.name = name
        self.table, self.address = register.location[0], register.location[1] + shift
        self._format = form = FORMATS[register.data_type]
        self.words = form.words
        if self.address + self.words > ADDRESSES:
            raise ConfigError(f"{name} would lie past the last register; check its channel and the profile")
        self.places = [(self.table.value, self.address + offset) for offset in range(self.words)]
        self._order = register.order or (default_order if form.words > 1 else "ABCD")
        self.kind = Kind.SWITCH if register.data_type == "bool" else Kind.NUMBER
        self._is_bit, self._is_switch = self.table.holds_bits, self.kind is Kind.SWITCH
        self._scaling, self._open_ended = scaling, open_ended
        self._bits = bits if register.bit is None else 1 << register.bit
        self.mask = WHOLE_WORD
        """The bits of each word that belong to this value."""
        if self._bits is not None and self.words == 1:
            self.mask = FORMATS["uint16"].encode(self._bits, self._order)[0]
        self.limits = (max(float(form.low), -HUGE), min(float(form.high), HUGE))
        """What the registers can hold, unscaled."""
        self._codes = [code for code in map(form.held_as, codes) if code is not None]
        self._valid = valid or (-HUGE, HUGE)

    def decode(self, words: Sequence[int]) -> Reading:
        if self._is_bit:
            return Reading(bool(words[0]), GOOD)
        raw = self._format.decode(words, self._order)
        value = float(raw)
        if value in self._codes or not (self._valid[0] <= value <= self._valid[1] and abs(value) < HUGE):
            return Reading(False if self.kind is Kind.SWITCH else 0.0, BAD)
        if self._bits is not None:
            value = (
                self._format.held_as(int(raw) & self._bits) or 0.0
            )  # negative only if they include the sign
        if self._is_switch:
            return Reading(bool(value), GOOD)
        if self._scaling:
            value = rescale(value, *self._scaling)
        return Reading(value, GOOD) if abs(value) < HUGE else Reading(0.0, BAD)

    def encode(self, value: float | bool) -> Sequence[int]:
        """The words for a value. A scaled one stops at the ends of its range, as a converter does."""
        if self._is_bit:
            return [int(bool(value))]
        if self._is_switch:
            return self._format.encode((self._bits or 1) if value else 0, self._order)
        if self._scaling:
            raw, span = self._scaling
            value = rescale(value if self._open_ended else clamp(value, min(span), max(span)), span, raw)
        return self._format.encode(value, self._order)

    def encode_failure(self) -> Sequence[int]:
        """Words that `decode` takes as bad, or else zero, which is what a broken wire gives."""
        form = self._format
        for raw in (*self._codes, *([math.nan] if form.is_float else [form.low, form.high])):
            words = form.encode(raw, self._order)
            if not self.table.holds_bits and self.decode(words).quality is BAD:
                return words
        return [0] * self.words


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
