"""Reading some columns of a table against time, in one pass."""

import contextlib
import itertools
import math
import statistics
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final, Literal, NamedTuple

from loopwright.core.data.cells import DataError, decimal_mark, number
from loopwright.core.data.heading import Column, Heading, width
from loopwright.core.data.rows import SAMPLE, Row, read_rows
from loopwright.core.data.stamps import STAMP, Stamps
from loopwright.core.text import show_value

MOST_ROWS: Final = 10_000_000
_MOST_STRAYS: Final = 5
_EPOCHS: Final = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))


class Hints(NamedTuple):
    """What a file may not make clear."""

    time: Column | None = None
    time_unit: float | None = None
    """In seconds, for a time that is a plain number."""
    period: float | None = None
    """The seconds between rows, in place of any time column."""
    dates: Literal["day-first", "month-first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None
    """Of a workbook."""


@dataclass(frozen=True)
class Data:
    times: "array[float]"
    """In seconds from the first row. They never fall, but may repeat."""
    columns: "list[array[float]]"
    """Those asked for, in order. A cell with no number is NaN."""
    names: list[str]
    notes: list[str]
    """What was left out or put right."""


class _Tally:
    """How often something was met, and where first."""

    def __init__(self) -> None:
        self.count, self.where = 0, ""

    def add(self, line: int, cell: str) -> None:
        self.where = self.where or f"first at line {line}: {show_value(cell.strip()[:40]) or 'empty'}"
        self.count += 1


def read_data(path: Path, columns: Sequence[Column], hints: Hints | None = None) -> Data:
    """Raises DataError."""
    hints = hints or Hints()
    try:
        with contextlib.closing(read_rows(path)) as rows:
            sample = list(itertools.islice(rows, SAMPLE))
            heading = Heading(sample, [*columns, *([] if hints.time is None else [hints.time])])
            return _Reading(heading, columns, hints).of(itertools.chain(sample[heading.start :], rows))
    except OSError as error:
        raise DataError(f"cannot read it: {error.strerror}; give the path of a readable file") from None


class _Reading:
    def __init__(self, heading: Heading, columns: Sequence[Column], hints: Hints) -> None:
        self._heading, self._hints = heading, hints
        self._places = [heading.find(one, "column") for one in columns]
        self._clock = [] if hints.period else heading.time_columns(hints.time, self._places)
        marks = {"point": ".", "comma": ",", None: None}
        self._mark = marks[hints.decimal] or decimal_mark(itertools.chain.from_iterable(heading.data))
        stamped = self._clock and STAMP.fullmatch(heading.example[self._clock[0]].strip())
        self._stamps = Stamps() if stamped else None
        self._counts, self._lines = array("d"), array("l")
        self._values = [array("d") for _ in columns]
        self._untimed, self._empty = _Tally(), [_Tally() for _ in columns]

    def of(self, rows: Iterable[Row]) -> Data:
        heading, line = self._heading, 0
        try:
            for line, cells in rows:
                self._take(line, cells)
        except DataError as error:
            error.line = error.line or line
            raise
        if not self._lines or self._untimed.count > len(self._lines):
            where = self._untimed.where
            raise DataError(
                f"most rows have no time that can be read ({where}); name its column", option="time"
            )
        names = [heading.name_of(place) for place in self._places]
        notes = [f"{self._untimed.count} row(s) with no time are left out ({self._untimed.where})"]
        notes *= bool(self._untimed.count)
        for name, empty in zip(names, self._empty, strict=True):
            if empty.count == len(self._lines):
                raise DataError(f"{name} has no number in it ({empty.where}); name another", option="column")
            if empty.count:
                notes.append(f"{empty.count} cell(s) of {name} have no number, and are bad ({empty.where})")
        times = self._times()
        order = self._order(times, notes)
        start = times[order[0]]
        columns = [array("d", (values[row] for row in order)) for values in self._values]
        return Data(array("d", (round(times[row] - start, 6) for row in order)), columns, names, notes)

    def _take(self, line: int, cells: list[str]) -> None:
        known = self._heading.width
        if len(cells) < known:
            cells += [""] * (known - len(cells))
        if not self._take_time(line, cells):
            self._untimed.add(line, cells[self._clock[0]] if self._clock else cells[0])
            return
        if len(cells) > known and width(cells) > known:
            raise DataError(
                f"this row has {width(cells)} cells, for {known} columns; mend it, or name them all"
            )
        if len(self._lines) == MOST_ROWS:
            raise DataError(f"the file has over {MOST_ROWS:,} rows; cut it down")
        self._lines.append(line)
        for place, values, empty in zip(self._places, self._values, self._empty, strict=True):
            values.append(value := number(cells[place], self._mark))
            if math.isnan(value):
                empty.add(line, cells[place])

    def _take_time(self, line: int, cells: list[str]) -> bool:
        if self._stamps:
            return self._stamps.add(" ".join([cells[place].strip() for place in self._clock]), line)
        if not self._clock:
            return [cell.strip() for cell in cells] != self._heading.names
        if math.isnan(count := number(cells[self._clock[0]], self._mark)):
            return False
        self._counts.append(count)
        return True

    def _times(self) -> "array[float]":
        if self._hints.period:
            return array("d", (row * self._hints.period for row in range(len(self._lines))))
        if self._stamps:
            return self._stamps.times(self._hints.dates)
        counts = self._counts
        unit = self._hints.time_unit or self._heading.time_unit(self._clock[0])
        if unit is None:
            unit = next((unit for least, unit in _EPOCHS if counts[0] > least), 1.0)
            steps = [abs(b - a) for a, b in itertools.pairwise(counts[:100])]
            if 30_000 < counts[0] < 70_000 and steps and statistics.median(steps) < 0.05:
                message = f"{counts[0]:.10g} may be seconds, or the days of a spreadsheet; give 1s or 1d"
                raise DataError(message, self._lines[0], "time_unit")
        return array("d", ((count - counts[0]) * unit for count in counts))

    def _order(self, times: "array[float]", notes: list[str]) -> Sequence[int]:
        """The rows, earliest first. A few may be astray, but a clock that was put back cannot be undone."""
        rises = sum((later > earlier) - (later < earlier) for earlier, later in itertools.pairwise(times))
        order = range(len(times))[:: 1 if rises >= 0 else -1]
        latest, run, strays, first = -math.inf, 0, 0, 0
        for row in order:
            if times[row] >= latest:
                latest, run = times[row], 0
                continue
            first = first if run else self._lines[row]
            run, strays = run + 1, strays + 1
            if run > _MOST_STRAYS:
                raise DataError(
                    "the time goes back here, as when a clock is changed or two runs are joined;"
                    " sort or split the file, or export it in UTC",
                    first,
                )
        if not strays:
            return order
        notes.append(f"{strays} row(s) were out of order, and are sorted (as at line {first})")
        return sorted(order, key=times.__getitem__)
