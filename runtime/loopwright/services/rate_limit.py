"""A limit on how often something may happen."""

import time


class RateLimiter:
    """A token bucket."""

    def __init__(self, rate: float, burst: float) -> None:
        self._rate, self._burst = rate, burst
        self._left, self._at = burst, time.monotonic()

    def take(self) -> bool:
        before, self._at = self._at, time.monotonic()
        self._left = min(self._left + (self._at - before) * self._rate, self._burst)
        if self._left < 1:
            return False
        self._left -= 1
        return True
