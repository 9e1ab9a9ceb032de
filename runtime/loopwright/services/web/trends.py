"""History for a chart: as many points as a screen can show, with no peak and no gap lost."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Final

import numpy as np

from loopwright.core.signals import BAD
from loopwright.core.traces import Trend
from loopwright.services.storage import archive

_ROWS_AT_ONCE: Final = 4096


def _rows(directory: Path, names: Sequence[str], since: float, until: float) -> Iterator[list[float]]:
    last = -math.inf
    for row in archive.history(directory, names, since, until):
        if row.wall <= last:  # the clock was put back, and a chart has one value for each time
            continue
        if not row.follows and last > -math.inf:
            yield [(last + row.wall) / 2, *[math.nan] * len(names)]
        last, samples = row.wall, (row.values.get(name, (0.0, BAD)) for name in names)
        yield [
            last,
            *(math.nan if quality == BAD or isinstance(value, str) else value for value, quality in samples),
        ]


def trends(directory: Path, names: Sequence[str], since: float, until: float) -> dict[str, Any]:
    """Raises StateError."""
    lines, rows = [Trend(until - since) for _ in names], _rows(directory, names, since, until)
    while chunk := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        times, *columns = np.array(chunk, float).T
        for line, values in zip(lines, columns, strict=True):
            line.add(times, values)
    points = (line.points() for line in lines)
    return {
        name: {"time": times, "value": values} for name, (times, values) in zip(names, points, strict=True)
    }
