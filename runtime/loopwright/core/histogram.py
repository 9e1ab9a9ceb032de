"""Percentiles of durations, in bounded memory."""

import math
from typing import Final

_PRECISION_BITS: Final = 7


class Histogram:
    """Durations in buckets under 1.6 % wide. There are at most 4,000, however long it runs."""

    def __init__(self) -> None:
        self._counts: dict[int, int] = {}
        self._total = 0
        self._longest = 0

    def add(self, duration_ns: int) -> None:
        shift = max(duration_ns.bit_length() - _PRECISION_BITS, 0)
        top = duration_ns | ((1 << shift) - 1)
        self._counts[top] = self._counts.get(top, 0) + 1
        self._total += 1
        if duration_ns > self._longest:
            self._longest = duration_ns

    def percentile(self, share: float) -> int:
        """The top of the bucket that holds it, so it never understates."""
        remaining = math.ceil(share * self._total)
        for top in sorted(self._counts):
            remaining -= self._counts[top]
            if remaining <= 0:
                return min(top, self._longest)
        return 0

    def summary_us(self) -> dict[str, float]:
        shares = {"p50": 0.5, "p99": 0.99, "max": 1.0}
        return {name: round(self.percentile(share) / 1000, 1) for name, share in shares.items()}
