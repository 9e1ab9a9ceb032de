"""One point of the map: a signal's value as registers, and registers as a value to set."""

import math
from collections.abc import Iterator, Sequence
from typing import Final

from loopwright.core.config import ConfigError
from loopwright.core.curve import rescale
from loopwright.core.service import Outline
from loopwright.core.signals import BAD, GOOD, UNCERTAIN, Kind, Quality, Value
from loopwright.core.text import suggest
from loopwright_drivers.modbus.codec import FORMATS
from loopwright_drivers.modbus.points import Point
from loopwright_drivers.modbus.scada.config import EXCEPTION, MapEntry

_QUALITY_CODES: Final = {GOOD: 192, UNCERTAIN: 64, BAD: 0}  # as in OPC DA


class Mapped:
    def __init__(self, name: str, entry: MapEntry, outline: Outline) -> None:
        """Raises ValueError if the plant has no such name."""
        self.name, self.entry, self._outline = name, entry, outline
        self.port = outline.port(name)
        self.point = Point(name, entry, "ABCD")  # unscaled, because it would clamp what does not fit
        self.quality_point = Point(name, entry.quality, "ABCD") if entry.quality else None
        self._form, self._is_bool = FORMATS[entry.data_type], entry.data_type == "bool"
        self._scaling = (entry.raw, entry.range) if entry.raw and entry.range else None
        self._codes: dict[Value, int] = {False: 0, True: 1}
        if self.port.kind is Kind.CHOICE:
            counted = ((word, number) for number, word in enumerate(self.port.choices))
            self._codes = dict(entry.codes.items() if entry.codes else counted)
        self._bad_code = self._choose_bad_code()
        self.bad_words = None if self._bad_code is None else self.point.encode(self._bad_code)
        """None if a bad value cannot be read at all."""

    def _choose_bad_code(self) -> float | None:
        given, form = self.entry.on_bad, self._form
        if given == EXCEPTION or (given is None and self._is_bool):
            return None
        if given is not None:
            return form.held_as(float(given))
        return math.nan if form.is_float else form.low or form.high

    def _fits(self, raw: float) -> bool:
        if self._is_bool:
            return raw in (0, 1)
        form = self._form
        return math.isfinite(raw) and form.low <= (raw if form.is_float else round(raw)) <= form.high

    def _is_bad_code(self, words: Sequence[int]) -> bool:
        return not self._is_bool and self.bad_words is not None and tuple(words) == tuple(self.bad_words)

    def encode(self, value: Value, quality: Quality) -> Sequence[int] | None:
        """None if it is bad, or if the registers cannot hold it as a good value."""
        if quality is BAD:
            return None
        if self.port.kind is not Kind.NUMBER:
            raw: float = self._codes.get(value, math.nan)
        elif isinstance(value, str):
            return None
        else:
            raw = rescale(value, self._scaling[1], self._scaling[0]) if self._scaling else value
        if not self._fits(raw):
            return None
        words = self.point.encode(raw)
        return None if self._is_bad_code(words) else words

    def encode_quality(self, value: Value, quality: Quality) -> Sequence[int]:
        assert self.quality_point is not None
        quality = BAD if self.encode(value, quality) is None else quality
        is_bool = self.quality_point.kind is Kind.SWITCH
        return self.quality_point.encode(quality is GOOD if is_bool else _QUALITY_CODES[quality])

    def decode(self, words: Sequence[int]) -> Value:
        """As `set` takes it. Raises ValueError, with the cause."""
        raw, quality = self.point.decode(words)
        if quality is BAD or self._is_bad_code(words):
            raise ValueError(f"what was written to {self.name} stands for a bad value")
        if self.port.kind is not Kind.NUMBER:
            for meaning, code in self._codes.items():
                if code == raw:
                    return meaning
            known = ", ".join(f"{code} ({str(meaning).lower()})" for meaning, code in self._codes.items())
            raise ValueError(f"{self.name} takes {known}, not {raw:g}")
        number = self._as_meant(raw)
        if self._scaling:
            number = float(f"{rescale(number, *self._scaling):.12g}")
        if (span := self.entry.range) and not span[0] <= number <= span[1]:
            raise ValueError(f"{number:g} is outside the range of {self.name}, {span[0]:g} to {span[1]:g}")
        return self._outline.spelling(self.name, number)

    def _as_meant(self, raw: float) -> float:
        """The shortest decimal with the same words. As a float32, 0.1 would be over a limit of 0.1."""
        words = self.point.encode(raw)
        shorter = (float(f"{raw:.{digits}g}") for digits in range(1, 10) if self._form.is_float)
        return next((one for one in shorter if self.point.encode(one) == words), raw)

    def problems(self) -> Iterator[ConfigError]:
        name, entry, kind = self.name, self.entry, self.port.kind
        if entry.writable and (reason := self._outline.why_not_settable(name)):
            yield ConfigError(reason, "writable")
        if entry.codes is not None and kind is not Kind.CHOICE:
            yield ConfigError(f"{name} is a {kind.value}, not a choice of words; remove codes", "codes")
        if kind is Kind.NUMBER:
            yield from self._number_problems()
        elif entry.range:
            yield ConfigError(f"{name} is a {kind.value}, which is not scaled; remove raw and range", "range")
        else:
            yield from self._code_problems()

    def _number_problems(self) -> Iterator[ConfigError]:
        span, code = self.entry.raw or self.entry.range, self._bad_code
        if self._is_bool:
            yield ConfigError(f"{self.name} is a number, which a bool cannot hold; give it a whole register")
        elif span and code is not None and min(span) <= code <= max(span):
            key = "raw" if self.entry.raw else "range"
            remedy = f"narrow {key}, or give an on_bad outside it, or on_bad: exception"
            yield ConfigError(f"{code:g} stands for a bad value, but is within {key}; {remedy}", key)

    def _code_problems(self) -> Iterator[ConfigError]:
        taken: dict[int, Value] = {}
        for meaning, code in self._codes.items():
            word = str(meaning).lower() if isinstance(meaning, bool) else str(meaning)
            place = ("codes", word) if word in (self.entry.codes or ()) else ()
            if isinstance(meaning, str) and meaning not in self.port.choices:
                yield ConfigError(f"{self.name} is never {word}; {suggest(word, self.port.choices)}", *place)
            elif not self._fits(code):
                yield ConfigError(
                    f"a {self.entry.data_type} cannot hold {code}, for {word}; change type or codes", *place
                )
            elif self._is_bad_code(self.point.encode(code)):
                yield ConfigError(f"{code} stands for both {word} and a bad value; change on_bad", *place)
            elif taken.setdefault(code, meaning) != meaning:
                yield ConfigError(f"{code} stands for {taken[code]} already; give another number", *place)
