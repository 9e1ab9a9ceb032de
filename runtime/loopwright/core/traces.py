"""A signal over a run of any length, kept in bounded space: its trend, and how its time was spent."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Final

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MOST_BUCKETS: Final = 1500
_FINEST_BINS: Final = 4000
_SHOWN_BINS: Final = 40


class Trend:
    """The least and the greatest value of each bucket of time, in the order they came, so no peak is lost.

    A bucket with any bad value has a gap in it.
    """

    def __init__(self, duration: float) -> None:
        self._width = duration / MOST_BUCKETS
        self._buckets: dict[int, list[tuple[float, float]]] = {}

    def add(self, times: Array, values: Array) -> None:
        """A bad value is NaN."""
        buckets = (times / self._width).astype(int)
        for part in np.split(np.arange(len(times)), np.flatnonzero(np.diff(buckets)) + 1):
            earlier = self._buckets.get(bucket := int(buckets[part[0]]), [])
            ours = part[_landmarks(values[part])]
            points = [*earlier, *zip(times[ours].tolist(), values[ours].tolist(), strict=True)]
            self._buckets[bucket] = [points[one] for one in _landmarks(np.array([y for _, y in points]))]

    def points(self) -> tuple[list[float], list[float | None]]:
        points = [point for bucket in self._buckets.values() for point in bucket]
        # Where it stands still, the two ends say it all.
        points = [
            point
            for index, point in enumerate(points)
            if not (0 < index < len(points) - 1 and points[index - 1][1] == point[1] == points[index + 1][1])
        ]
        return [x for x, _ in points], [None if math.isnan(y) else float(f"{y:.7g}") for _, y in points]


def _landmarks(values: Array) -> list[int]:
    """The places of the extremes, of the last value, and of the first that is bad."""
    if len(values) <= 4:
        return list(range(len(values)))
    bad = np.isnan(values)
    found = {len(values) - 1, int(bad.argmax())} if bad.any() else {len(values) - 1}
    if not bad.all():
        found |= {int(np.nanargmin(values)), int(np.nanargmax(values))}
    return sorted(found)


class Spread:
    """The seconds spent in each bin. The bins grow tenfold whenever the values need it."""

    def __init__(self) -> None:
        self.exponent = -12
        self._low, self._high = math.inf, -math.inf
        self._seconds: Counter[int] = Counter()

    def add(self, values: Array, seconds: Array) -> None:
        usable = ~np.isnan(values) & (seconds > 0)
        if not usable.any():
            return
        values, seconds = values[usable], seconds[usable]
        self._low, self._high = min(self._low, values.min()), max(self._high, values.max())
        least = max((self._high - self._low) / _FINEST_BINS, max(self._high, -self._low) * 1e-9, 1e-300)
        exponent = max(self.exponent, math.ceil(math.log10(least)))
        self._seconds, self.exponent = self.binned(exponent, 1), exponent
        bins, places = np.unique(np.floor(values / 10.0**exponent + 1e-6), return_inverse=True)
        self._seconds.update(dict(zip(map(int, bins), np.bincount(places, seconds).tolist(), strict=True)))

    def binned(self, exponent: int, step: int) -> Counter[int]:
        """In bins of `step * 10 ** exponent`, which must be no finer than its own."""
        merged: Counter[int] = Counter()
        for index, seconds in self._seconds.items():
            merged[index // (step * 10 ** (exponent - self.exponent))] += seconds
        return merged


def histograms(spreads: Sequence[Spread]) -> tuple[list[float], list[list[float]]]:
    """Round edges that suit them all, and for each the % of its time between one edge and the next."""
    exponent = max(one.exponent for one in spreads)
    while True:
        for step in (1, 2, 5):
            binned = [one.binned(exponent, step) for one in spreads]
            used = [index for one in binned for index in one] or [0]
            if max(used) - min(used) < _SHOWN_BINS:
                indices = range(min(used), max(used) + 1)
                edges = [float(f"{index * step}e{exponent}") for index in (*indices, indices.stop)]
                return edges, [_shares(one, indices) for one in binned]
        exponent += 1


def _shares(seconds: Counter[int], indices: Iterable[int]) -> list[float]:
    total = seconds.total() or 1.0
    return [float(f"{100 * seconds[index] / total:.4g}") for index in indices]
