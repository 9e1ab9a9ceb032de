"""Which row names the columns, which columns are meant, and where the time is."""

import re
import statistics
import unicodedata
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import Final

from loopwright.core.data.cells import DataError, is_number
from loopwright.core.data.rows import Row
from loopwright.core.data.stamps import STAMP
from loopwright.core.text import show_value, suggest

Column = str | int
"""A name, or a number that counts from 1."""

_UNITS: Final = {
    **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("us", "\N{GREEK SMALL LETTER MU}s", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sekunden"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes", "minuten"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "std", "stunden", "heures"), 3600.0),
    **dict.fromkeys(("d", "day", "days", "tage", "jours"), 86400.0),
    **dict.fromkeys(("week", "weeks"), 604800.0),
}
_TIME_WORDS: Final = {"time", "timestamp", "datetime", "date", "elapsed", "epoch", "zeit", "datum", "temps"}
_NO_UNIT: Final = re.compile(r"(utc|gmt|local|unix|posix|epoch|time|timestamp|[-+:()\[\] ])+")


def width(cells: Sequence[str]) -> int:
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1].strip()), 0)


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(STAMP.fullmatch(cell.strip()))


def _plain(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).replace("\N{ZERO WIDTH SPACE}", "").lstrip("#' ")
    return " ".join(name.replace("_", " ").split()).casefold()


def _bare(name: str) -> str:
    return re.sub(r"\s*[(\[].*", "", _plain(name))


def _is_time(name: str) -> bool:
    """`T` and `H` alone are more likely a temperature and a height, and `T (K)` is one."""
    first, *rest = re.findall(r"[^\W\d_]+|\d+", _plain(name)) or [""]
    if first == "t":
        return rest[-1] in _UNITS if rest else name == "t"
    return first in _TIME_WORDS or (first in _UNITS and not rest and first not in ("h", "d", "s", "min"))


def _unit_in(text: str) -> float | None:
    """None if it names none, several, or a multiple of one. A short form counts only as the last word."""
    *words, last = re.findall(r"[^\W\d_]+", text.replace("of day", "")) or [""]
    units = {_UNITS[word] for word in (*(one for one in words if len(one) > 2), last) if word in _UNITS}
    return units.pop() if len(units) == 1 and not re.match(r"[^a-z]*\d", text) else None


def _matches(name: str, cells: Sequence[str]) -> list[int]:
    """By the strictest spelling that finds any: as given, in any case and spacing, or without its unit."""
    for spell, wanted in ((str.strip, name.strip()), (_plain, _plain(name)), (_bare, _plain(name))):
        if found := [index for index, cell in enumerate(cells) if spell(cell) == wanted]:
            return found
    return []


class Heading:
    """What the first rows of a file say of it."""

    def __init__(self, sample: Sequence[Row], wanted: Sequence[Column]) -> None:
        with_values = [cells for _, cells in sample if any(map(_is_value, cells))]
        if not with_values:
            raise DataError("it has no row with a number in it; is it the right file?")
        usual = statistics.mode(map(width, with_values[-50:]))
        names = [one for one in wanted if isinstance(one, str)]

        def rank(index: int) -> tuple[int, bool, int]:
            cells = sample[index][1]
            return sum(bool(_matches(name, cells)) for name in names), width(cells) >= usual, -index

        def is_data(cells: Sequence[str]) -> bool:
            values = sum(map(_is_value, cells))
            return width(cells) >= usual and (values > 1 or _is_value(cells[0]))

        first = next((index for index, (_, cells) in enumerate(sample) if is_data(cells)), len(sample))
        words = [index for index in range(first) if not any(map(_is_value, sample[index][1]))]
        best = max(words, key=rank, default=None)
        if best is not None and not any(rank(best)[:2]) and usual > 2 * width(sample[best][1]):
            best = None  # only a title
        self.line, self.names = (0, []) if best is None else sample[best]
        self.names = [name.strip() for name in self.names]
        # What comes between the names and the values is units and the like, unless it has a value too.
        below = range(0 if best is None else best + 1, len(sample))
        self.start = next(
            (index for index in below if index >= first or _is_value(sample[index][1][0])), len(sample)
        )
        self.between = [sample[index] for index in below if index < self.start]
        self.data = [cells for _, cells in sample[self.start :]]
        self.example = sample[min(first, len(sample) - 1)][1]
        self.width = len(self.names) or max(map(len, self.data), default=0)

    def find(self, column: Column, option: str) -> int:
        if isinstance(column, int):
            if not 1 <= column <= self.width:
                raise DataError(f"there is no column {column}; give 1 to {self.width}", option=option)
            return column - 1
        if not self.names:
            raise DataError(f"no row names the columns; give a number from 1 to {self.width}", option=option)
        found = _matches(column, self.names)
        if not found:
            remedy = suggest(column, filter(None, self.names))
            raise DataError(f"there is no column {column}; {remedy}", self.line, option)
        if len(found) > 1:
            numbers = " or ".join(str(index + 1) for index in found)
            raise DataError(f"several columns are called {column}; give {numbers}", self.line, option)
        return found[0]

    def name_of(self, index: int) -> str:
        return (self.names[index] if index < len(self.names) else "") or f"column {index + 1}"

    def stamp(self, index: int) -> re.Match[str] | None:
        cells = self.example[: self.width]
        return STAMP.fullmatch(cells[index].strip()) if 0 <= index < len(cells) else None

    def time_columns(self, given: Column | None, taken: Sequence[int]) -> list[int]:
        """One, or those of the date and of the time of day."""
        index = self._guess_time(taken) if given is None else self.find(given, "time")
        if stamp := self.stamp(index):
            for other in (index + 1, index - 1):
                rest = self.stamp(other)
                if rest and stamp["date"] and not stamp["h"] and not rest["date"]:
                    return [index, other]
                if rest and rest["date"] and not rest["h"] and not stamp["date"]:
                    return [other, index]
        return [index]

    def _guess_time(self, taken: Sequence[int]) -> int:
        if self.names[:2] == ["time", "plant_time"]:
            self._refuse_two_clocks()
        for index in range(len(self.example)):
            if self.stamp(index) and index not in taken:
                return index
        for index, name in enumerate(self.names):
            if _is_time(name) and index not in taken:
                return index
        if self.names or 0 in taken:
            raise DataError("no column is clearly the time; name it, or give a period", self.line, "time")
        return 0

    def _refuse_two_clocks(self) -> None:
        """The `history` of a simulation that was sped up has two, and they disagree."""
        try:
            rows = [
                (datetime.fromisoformat(row[0]).timestamp(), float(row[1])) for row in self.data if row[1]
            ]
            speed = statistics.median((b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(rows) if b[0] > a[0])
        except (ValueError, IndexError):
            return
        if not 0.8 < speed < 1.25:
            message = f"plant_time runs {speed:.2g} times as fast as time; name the one to go by"
            raise DataError(message, self.line, "time")

    def time_unit(self, index: int) -> float | None:
        """In seconds, if its name or a row below that says. Raises DataError if what it says is unknown."""
        if not self.names:
            return None
        name = _plain(self.names[index])
        below = (_plain(cells[index]) for _, cells in self.between if index < len(cells))
        stated = [*re.findall(r"[(\[]([^)\]]*)", name), *below]
        stated = [one for one in stated if re.search(r"\w", one) and not _NO_UNIT.fullmatch(one)]
        for text in (*stated, _bare(name)):
            if (unit := _unit_in(text)) is not None:
                return unit
        if stated:
            message = f"{show_value(stated[0][:40])} is no known unit of time; say what 1 means, as in 1min"
            raise DataError(message, self.line, "time_unit")
        return None
