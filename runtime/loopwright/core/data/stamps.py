"""Dates and times of day, in the usual spellings."""

import re
from array import array
from collections.abc import Iterator
from datetime import date
from typing import Final

from loopwright.core.data.cells import DataError

_DAY: Final = 86400
_MONTHS: Final = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE: Final = (
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[-/. ]+[a-z]{3,9}[-/., ]+\d{2,4}"
    r"|[a-z]{3,9}\.? \d{1,2},? \d{4}"
)
_CLOCK: Final = (
    r"(?P<h>\d{1,5}):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d))?(?P<part>[.,]\d+)?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?"
)
STAMP: Final = re.compile(
    rf"'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?=.)"
    rf"(?P<date>{_DATE})?(?:(?(date)(?:t|,?\s+|_)){_CLOCK})?",
    re.IGNORECASE,
)


class Stamps:
    """Gathers a column of them, for it may take all to show whether the day or the month is first."""

    def __init__(self) -> None:
        self._dates: dict[str, tuple[int, int]] = {}  # each spelling's number, and its first line
        self._days, self._seconds = array("l"), array("d")

    def add(self, cell: str, line: int) -> bool:
        """Gives whether it is one."""
        if not (found := STAMP.fullmatch(cell.strip())):
            return False
        day, hours, minutes, seconds, part, half, sign, zone_hours, zone_minutes = found.groups()
        if self._days and ("" in self._dates) != (day is None):
            return False
        time = 0.0
        if hours is not None:
            hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
            if part and seconds is None:  # as a spreadsheet shows a time with tenths
                time = 60 * hour + int(minutes)
            else:
                time = 3600 * hour + 60 * int(minutes) + int(seconds or 0)
            time += float(f".{part[1:]}") if part else 0.0
        if sign:
            time -= int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
        self._days.append(self._dates.setdefault(day or "", (len(self._dates), line))[0])
        self._seconds.append(time)
        return True

    def times(self, order: str | None) -> "array[float]":
        """In seconds from the first. `order` is day-first or month-first, if known."""
        if "" in self._dates:
            return array("d", self._across_midnights())
        days = self._day_numbers(order)
        start = self._seconds[0]
        pairs = zip(self._days, self._seconds, strict=True)
        return array("d", (days[day] * _DAY + (seconds - start) for day, seconds in pairs))

    def _across_midnights(self) -> Iterator[float]:
        shift, last = -self._seconds[0], self._seconds[0]
        for seconds in self._seconds:
            if abs(seconds - last) > _DAY / 2 and max(seconds, last) < _DAY:
                shift += _DAY if seconds < last else -_DAY
            last = seconds
            yield seconds + shift

    def _day_numbers(self, order: str | None) -> list[int]:
        """For each spelling, the days since the first."""
        dotted = all("." in text for text in self._dates)  # nobody writes the month first with dots
        readings, failure = [], None
        for one in [order] if order else ["day-first", "month-first"][: 2 - dotted]:
            try:
                days = [_ordinal(text, one == "day-first", line) for text, (_, line) in self._dates.items()]
                readings.append([day - days[0] for day in days])
            except DataError as error:
                failure = max(failure or error, error, key=lambda one: one.line)
        if failure and not readings:
            raise failure
        if readings[0] != readings[-1]:
            text, (_, line) = next(iter(self._dates.items()))
            raise DataError(
                f"{text} may have the day or the month first; give day-first or month-first", line, "dates"
            )
        if not order:
            self._refuse_year_first(readings[0])
        return readings[0]

    def _refuse_year_first(self, days: list[int]) -> None:
        """24-03-13 and 24-03-14 are more likely a day apart than a year."""
        if not all(re.fullmatch(r"\d\d\W\d\d\W\d\d", text) for text in self._dates):
            return
        try:
            other = [_ordinal(f"20{text}", False, 0) for text in self._dates]
        except DataError:
            return
        if max(other) - min(other) < max(days) - min(days):
            text, (_, line) = next(iter(self._dates.items()))
            remedy = "if so write it with four digits, and if not give day-first or month-first"
            raise DataError(f"{text} may have the year first; {remedy}", line, "dates")


def _ordinal(text: str, day_first: bool, line: int) -> int:
    first, second, third = re.findall(r"\d+|[a-z]+", text.lower())
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif second.isalpha() or (day_first and first.isdigit()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    try:
        return date(
            int(year) if len(year) > 2 else 1969 + (int(year) - 69) % 100,
            _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month),
            int(day),
        ).toordinal()
    except ValueError:
        raise DataError(
            f"{text} is no date, read as the others are; write it as in 2024-01-31", line
        ) from None
