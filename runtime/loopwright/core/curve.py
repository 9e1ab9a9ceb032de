"""Straight lines between the rows of a table."""

import bisect
from collections.abc import Sequence

Interval = tuple[float, float]


def rescale(value: float, old: Interval, new: Interval) -> float:
    return new[0] + (value - old[0]) * (new[1] - new[0]) / (old[1] - old[0])


class Curve:
    """Beyond the ends of the table, its first and last lines carry on."""

    def __init__(self, rows: Sequence[Sequence[float]]) -> None:
        self._rows = sorted((row[0], row[1]) for row in rows)
        self._xs = [x for x, _ in self._rows]
        self.span = (self._xs[0], self._xs[-1])

    def __call__(self, x: float) -> float:
        index = bisect.bisect(self._xs, x, 1, len(self._xs) - 1)
        (x0, y0), (x1, y1) = self._rows[index - 1 : index + 1]
        return rescale(x, (x0, x1), (y0, y1))

    def within(self, x: float) -> float:
        """The same, but holding the end values."""
        low, high = self.span
        return self._rows[0][1] if x <= low else self._rows[-1][1] if x >= high else self(x)

    def inverse(self) -> "Curve":
        return Curve([(y, x) for x, y in self._rows])
