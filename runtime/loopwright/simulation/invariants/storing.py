"""What a run must have stored by the time that it ended."""

import math
from typing import Final

_COMMIT: Final = 0.1
_RETRY: Final = 1.2
"""A failed commit is tried again within this, and a store that is this far behind is marked as untrusted."""


class Storing:
    def __init__(self) -> None:
        self._trouble = (-math.inf, -math.inf)  # the disk's last spell of it
        self.stored_up_to = -math.inf
        """All that mattered, and came before this time, was stored by the run that last ended."""
        self.known_up_to = -math.inf
        """What came before this was stored, or else the next start is told not to trust the store."""
        self.is_in_doubt = False
        """A run has ended with its disk in trouble, or a backup has been restored, at some time."""

    def disk_troubled(self, now: float, seconds: float) -> None:
        start, end = self._trouble
        self._trouble = (start if now <= end + _RETRY else now, max(end, now + seconds))

    def disk_mended(self, now: float) -> None:
        self._trouble = (self._trouble[0], min(self._trouble[1], now))

    def is_troubled(self, now: float) -> bool:
        return now <= self._trouble[1] + _RETRY

    def run_ended(self, now: float, scan: float, *, cleanly: bool) -> None:
        self.stored_up_to = self.known_up_to = now if cleanly else now - _COMMIT
        if self.is_troubled(now):
            self.is_in_doubt = True
            self.stored_up_to = self._trouble[0] - _COMMIT
            self.known_up_to = now if cleanly else max(self.stored_up_to, now - _COMMIT - _RETRY - scan)
