"""History for a chart: as many points as a screen can show, with no peak, gap or doubt lost."""

import itertools
import math
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Final

import numpy as np

from loopwright.core.signals import BAD, UNCERTAIN
from loopwright.core.traces import MOST_BUCKETS, Trend
from loopwright.storage import archive

_ROWS_AT_ONCE: Final = 4096


class _Doubts:
    """The first and last time of each stretch of uncertain values. Those closer than `width` are joined."""

    def __init__(self, width: float) -> None:
        self._width, self._last = width, -math.inf
        self.spans: list[list[float]] = []

    def add(self, before: float, time: float) -> None:
        """`before` is the time of the row that this one follows."""
        if self._last == before or time - self._last < self._width:
            self.spans[-1][1] = time
        else:
            self.spans.append([time, time])
        self._last = time


def _rows(directory: Path, doubts: dict[str, _Doubts], since: float, until: float) -> Iterator[list[float]]:
    last, names = -math.inf, list(doubts)
    for row in archive.history(directory, names, since, until):
        if row.wall <= last:  # the clock was put back, and a chart has one value for each time
            continue
        if not row.follows and last > -math.inf:
            yield [last := (last + row.wall) / 2, *[math.nan] * len(names)]
        for name, (_, quality) in row.values.items():
            if quality == UNCERTAIN:
                doubts[name].add(max(last, 0.0), row.wall)
        last, samples = row.wall, (row.values.get(name, (0.0, BAD)) for name in names)
        yield [
            last,
            *(math.nan if quality == BAD or isinstance(value, str) else value for value, quality in samples),
        ]


def trends(
    directory: Path, names: Sequence[str], since: float, until: float, unwanted: threading.Event
) -> dict[str, Any]:
    """It gives up once `unwanted` is set. Raises StateError."""
    doubts = {name: _Doubts((until - since) / MOST_BUCKETS) for name in names}
    lines, rows = [Trend(until - since) for _ in names], _rows(directory, doubts, since, until)
    while not unwanted.is_set() and (chunk := list(itertools.islice(rows, _ROWS_AT_ONCE))):
        times, *columns = np.array(chunk, float).T
        for line, values in zip(lines, columns, strict=True):
            line.add(times, values)
    points = (line.points() for line in lines)
    return {
        name: {"time": times, "value": values, "uncertain": doubts[name].spans}
        for name, (times, values) in zip(names, points, strict=True)
    }
