"""From one scale to another: straight lines and tables."""

import bisect
import itertools
from collections.abc import Sequence
from typing import Annotated, Final

from pydantic import AfterValidator, Field

from loopwright.core.config import Number

Interval = tuple[float, float]

# NAMUR NE 43, as shares of a 4-20 mA span: it measures from 3.8 to 20.5 mA, and has failed at 3.6 and 21.
MEASURING: Final = (0.2 / 16, 0.5 / 16)
FAILED: Final = (0.4 / 16, 1 / 16)


def rescale(value: float, old: Interval, new: Interval) -> float:
    return new[0] + (value - old[0]) * (new[1] - new[0]) / (old[1] - old[0])


def widen(span: Interval, margins: Interval) -> Interval:
    """The span with shares of itself added before its start and after its end, lower end first."""
    width = span[1] - span[0]
    ends = (round(span[0] - margins[0] * width, 12), round(span[1] + margins[1] * width, 12))
    return min(ends), max(ends)


def _monotonic(rows: list[list[float]]) -> list[list[float]]:
    if any(len(row) != 2 for row in rows):
        raise ValueError("each row is two numbers, as in [[4, 0], [12, 30], [20, 100]]")
    steps = [(later[0] - row[0], later[1] - row[1]) for row, later in itertools.pairwise(rows)]
    if not all(across > 0 and up * steps[0][1] > 0 for across, up in steps):
        raise ValueError(
            "the first column must rise, and the second rise or fall all the way; check the rows"
        )
    return rows


Table = Annotated[list[list[Number]], Field(min_length=2, max_length=1000), AfterValidator(_monotonic)]


class Curve:
    """Straight lines between the rows of a table, carried on beyond its ends."""

    def __init__(self, rows: Sequence[Sequence[float]]) -> None:
        self._rows = sorted((row[0], row[1]) for row in rows)
        self._xs = [x for x, _ in self._rows]

    def __call__(self, x: float) -> float:
        index = bisect.bisect(self._xs, x, 1, len(self._xs) - 1)
        (x0, y0), (x1, y1) = self._rows[index - 1 : index + 1]
        return rescale(x, (x0, x1), (y0, y1))

    def inverse(self) -> "Curve":
        return Curve([(y, x) for x, y in self._rows])
