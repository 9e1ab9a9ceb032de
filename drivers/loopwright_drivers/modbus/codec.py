"""Numbers in registers: the data types and byte orders. pymodbus's converters cannot swap bytes."""

import struct
import sys
from collections.abc import Sequence
from typing import Final, Literal

from loopwright.core.signals import clamp

DataType = Literal[
    "bool", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float16", "float32", "float64"
]
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
"""CDAB reverses the words, BADC the bytes within each word, and DCBA both, at any width."""


class Format:
    def __init__(self, code: str, largest_float: float | None = None) -> None:
        self._struct = struct.Struct(">" + code)
        self.words = self._struct.size // 2
        self.is_float = largest_float is not None
        self._patterns: int = 1 << (16 * self.words)
        self.low: float = -(self._patterns // 2) if code.islower() else 0
        self.high: float = self.low + self._patterns - 1
        if largest_float is not None:
            self.low, self.high = -largest_float, largest_float
        self._as_it_is = "ABCD" if code in "hH" else None  # most tags, and they need no packing
        big, little = (struct.Struct(f"{end}{self.words}H") for end in "><")
        self._word_structs = {"ABCD": big, "CDAB": big, "BADC": little, "DCBA": little}

    def decode(self, words: Sequence[int], order: Order) -> float:
        if order == self._as_it_is:
            return words[0] if words[0] <= self.high else words[0] - self._patterns
        ordered = words[::-1] if order in ("CDAB", "DCBA") else words
        value: float = self._struct.unpack(self._word_structs[order].pack(*ordered))[0]
        return value

    def encode(self, value: float, order: Order) -> Sequence[int]:
        """The nearest value that fits. It never wraps."""
        value = clamp(value, self.low, self.high)
        if order == self._as_it_is:
            return (round(value) % self._patterns,)
        words = self._word_structs[order].unpack(self._struct.pack(value if self.is_float else round(value)))
        return words[::-1] if order in ("CDAB", "DCBA") else words

    def held_as(self, code: float) -> float | None:
        """What a special code from a manual decodes to, or None if this type cannot hold it."""
        if self.is_float:
            return self.decode(self.encode(code, "ABCD"), "ABCD") if self.low <= code <= self.high else None
        if code != int(code) or not -self._patterns // 2 <= code <= float(self._patterns - 1):
            return None
        # A signed code is often printed as its bit pattern, and the other way round.
        pattern = min(int(code), self._patterns - 1) % self._patterns
        return float(pattern - self._patterns if pattern > self.high else pattern)


FORMATS: Final[dict[DataType, Format]] = {
    "bool": Format("H"),
    "int16": Format("h"),
    "uint16": Format("H"),
    "int32": Format("i"),
    "uint32": Format("I"),
    "int64": Format("q"),
    "uint64": Format("Q"),
    "float16": Format("e", 65504.0),
    "float32": Format("f", 3.4028235e38),
    "float64": Format("d", sys.float_info.max),
}
