"""Reading some columns of a table against time, in one pass."""

import contextlib
import itertools
import math
import re
import statistics
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final, Literal, NamedTuple

from loopwright.core.data.cells import DataError, decimal_mark, is_number, number, refuse_thousands
from loopwright.core.data.heading import Column, Heading, width
from loopwright.core.data.rows import SAMPLE, Row, Words, read_rows
from loopwright.core.data.stamps import STAMP, Stamps
from loopwright.core.data.workbook import is_workbook, read_sheet
from loopwright.core.text import show_value

Codes = Mapping[str, float]

MOST_ROWS: Final = 10_000_000
_MOST_STRAYS: Final = 5
_EPOCHS: Final = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))
_LONGEST: Final = 1e10  # s, or three centuries
_PACKED_DATE: Final = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([0-2]\d([0-5]\d){1,2})?")
_NO_VALUE: Final = re.compile(r"-?(nan|inf)|null|none|n/?a|bad.*|err(or)?|no data|#.+", re.IGNORECASE)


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


@contextlib.contextmanager
def _rows_of(path: Path, hints: Hints) -> Iterator[Iterator[Row]]:
    try:
        # A pipe would lose its first rows to the look at its encoding.
        if path.exists() and not path.is_file():
            raise DataError("this is a folder or a pipe; give the path of a file")
        if is_workbook(path):
            rows = read_sheet(path, hints.sheet)
        elif hints.sheet is None:
            rows = read_rows(path, lone_numbers=bool(hints.period) and hints.decimal == "comma")
        else:
            raise DataError("this is no xlsx workbook, so it has no sheets; name none", option="sheet")
        with contextlib.closing(rows):
            yield rows
    except OSError as error:
        raise DataError(f"cannot read it: {error.strerror}; give the path of a readable file") from None


def first_rows(path: Path, hints: Hints) -> list[list[str]]:
    """Those among which the columns are named. Raises DataError."""
    with _rows_of(path, hints) as rows:
        return [cells for _, cells in itertools.islice(rows, SAMPLE)]


def read_data(
    path: Path, columns: Sequence[Column], hints: Hints | None = None, words: Sequence[Codes] = ()
) -> Data:
    """`words` gives, for each column, whole numbers that lower-case words stand for. Raises DataError."""
    hints = hints or Hints()
    with _rows_of(path, hints) as rows:
        sample = list(itertools.islice(rows, SAMPLE))
        heading = Heading(sample, [*columns, *([] if hints.time is None else [hints.time])])
        return _Reading(heading, columns, hints, words).of(itertools.chain(sample[heading.start :], rows))


class _Reading:
    def __init__(
        self, heading: Heading, columns: Sequence[Column], hints: Hints, words: Sequence[Codes]
    ) -> None:
        self._heading, self._hints = heading, hints
        self._places = [heading.find(one, "column") for one in columns]
        self._words = {place: codes for place, codes in zip(self._places, words, strict=False) if codes}
        self._clock = [] if hints.period else heading.time_columns(hints.time, self._places)
        marks = {"point": ".", "comma": ",", None: None}
        self._mark = marks[hints.decimal] or decimal_mark(itertools.chain.from_iterable(heading.data))
        if self._mark is None:
            for place in self._places:
                refuse_thousands(cells[place] for cells in heading.data if place < len(cells))
        stamped = self._clock and heading.stamp(self._clock[0])
        self._stamps = Stamps() if stamped else None
        self._counts, self._lines = array("d"), array("l")
        self._values = [array("d") for _ in columns]
        self._repeats: set[int] = set()  # the lines that name the columns again
        self._untimed, self._empty = _Tally(), [_Tally() for _ in columns]

    def of(self, rows: Iterable[Row]) -> Data:
        heading, line = self._heading, 0
        early = list(itertools.dropwhile(lambda row: not self._is_data(row[1]), heading.between))
        del heading.between[len(heading.between) - len(early) :]
        try:
            for line, cells in itertools.chain(early, rows):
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
        if not times[order[-1]] - start < _LONGEST:
            line = self._lines[max(order[0], order[-1])]
            raise DataError("the times span centuries; mend this one, or give their unit", line)
        self._note_ties(times, order, notes)
        columns = [array("d", (values[row] for row in order)) for values in self._values]
        return Data(array("d", (round(times[row] - start, 6) for row in order)), columns, names, notes)

    def _is_data(self, cells: list[str]) -> bool:
        """Of a row above the first full one: whether it lacks only values, rather than holding units."""
        texts = [cells[place].strip() for place in self._clock or self._places if place < len(cells)]
        if not self._clock:
            return any(map(_NO_VALUE.fullmatch, texts))
        return any(map(STAMP.fullmatch if self._stamps else is_number, texts))

    def _take(self, line: int, cells: list[str]) -> None:
        known, given = self._heading.width, len(cells)
        if len(cells) < known:
            cells += [""] * (known - len(cells))
        if not self._take_time(line, cells):
            self._refuse_new_order(cells)
            self._untimed.add(line, cells[self._clock[0]] if self._clock else cells[0])
            return
        if len(cells) > known and width(cells) > known:
            raise DataError(
                f"this row has {width(cells)} cells, for {known} columns; mend it, or name them all"
            )
        if given < known and isinstance(cells, Words):
            raise DataError(
                f"this row has {given} cells, for {known} columns, and spaces do not show which is missing;"
                " write NaN there, or put quotation marks round a name that has a space"
            )
        if len(self._lines) == MOST_ROWS:
            raise DataError(f"the file has over {MOST_ROWS:,} rows; cut it down")
        self._lines.append(line)
        for place, codes in self._words.items():
            if (code := codes.get(cells[place].strip().casefold())) is not None:
                cells[place] = f"{code:.0f}"
        for place, values, empty in zip(self._places, self._values, self._empty, strict=True):
            values.append(value := number(cells[place], self._mark))
            if math.isnan(value):
                empty.add(line, cells[place])

    def _refuse_new_order(self, cells: list[str]) -> None:
        names, here = self._heading.names, [cell.strip() for cell in cells]
        if not names or not self._lines or not any(names[at] and names[at] in here for at in self._clock):
            return
        if any(here[place] != names[place] for place in self._places):
            raise DataError("the columns are named again here, but differently; split the file")

    def _take_time(self, line: int, cells: list[str]) -> bool:
        if self._stamps:
            return self._stamps.add(" ".join([cells[place].strip() for place in self._clock]), line)
        if not self._clock:
            if [cell.strip() for cell in cells] == self._heading.names:
                self._repeats.add(line)
            return line not in self._repeats
        if math.isnan(count := number(cells[self._clock[0]], self._mark)):
            return False
        self._counts.append(count)
        return True

    def _times(self) -> "array[float]":
        if self._hints.period:
            self._refuse_blank_rows()
            return array("d", (row * self._hints.period for row in range(len(self._lines))))
        if self._stamps:
            return self._stamps.times(self._hints.dates)
        counts = self._counts
        unit = self._hints.time_unit or self._heading.time_unit(self._clock[0]) or self._guess_unit()
        return array("d", ((count - counts[0]) * unit for count in counts))

    def _guess_unit(self) -> float:
        counts, line = self._counts[:100], self._lines[0]
        if all(_PACKED_DATE.fullmatch(f"{count:.15g}") for count in counts):
            remedy = "if so write it as in 2024-01-31 14:05, and if not say what 1 means"
            raise DataError(f"{counts[0]:.15g} may be a date; {remedy}", line, "time_unit")
        steps = [abs(b - a) for a, b in itertools.pairwise(counts)]
        dated = self._heading.name_of(self._clock[0]).casefold().startswith("dat")
        if 30_000 < counts[0] < 70_000 and steps and (dated or statistics.median(steps) < 0.05):
            message = f"{counts[0]:.10g} may be seconds, or the days of a spreadsheet; give 1s or 1d"
            raise DataError(message, line, "time_unit")
        return next((unit for least, unit in _EPOCHS if counts[0] > least), 1.0)

    def _refuse_blank_rows(self) -> None:
        """Where rows are counted for time, a blank one may be a lost value, unless all are so spaced."""
        spacing = min((later - earlier for earlier, later in itertools.pairwise(self._lines)), default=1)
        for earlier, later in itertools.pairwise(self._lines):
            if later - earlier > spacing and not self._repeats.intersection(range(earlier, later)):
                message = "this blank row may stand for a period; write NaN in it, or remove it"
                raise DataError(message, earlier + spacing)

    def _note_ties(self, times: "array[float]", order: Sequence[int], notes: list[str]) -> None:
        lost = [
            self._lines[row]
            for row, after in itertools.pairwise(order)
            if times[row] == times[after] and any(str(one[row]) != str(one[after]) for one in self._values)
        ]
        if lost:
            notes.append(
                f"{len(lost)} row(s) have the time of the next but another value (first at line {lost[0]});"
                " if the file mixes several tags, split it"
            )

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
