"""The limits of a 4-20 mA signal, and calibration tables."""

import itertools
from typing import Annotated, Final

from pydantic import AfterValidator, Field

from loopwright.core.config import Number
from loopwright.core.curve import Interval

# NAMUR NE 43, as shares of a 4-20 mA span: it measures from 3.8 to 20.5 mA, and has failed at 3.6 and 21.
MEASURING: Final = (0.2 / 16, 0.5 / 16)
FAILED: Final = (0.4 / 16, 1 / 16)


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
