"""Tells an oscillation that is not dying away from the ordinary answers to set points and loads."""

from typing import Final

from loopwright.core.state import Stateful

_SWINGS: Final = 5
_DECAY: Final = 0.7  # of the last peak on the same side; a swing under this is dying away
_CALM: Final = 0.2  # of the limit


class SwingGuard(Stateful):
    state = ("_peaks", "_since", "_calm")

    def __init__(self, patience: int) -> None:
        """Swings belong together while at most `patience` samples lie between them."""
        self._patience = patience
        self.clear()

    def clear(self) -> None:
        self._peaks: list[float] = []
        self._since = self._calm = 0

    def is_swinging(self, error: float, limit: float) -> bool:
        """Take one sample. Gives whether the error has gone beyond the limit on either side by turns."""
        self._calm = self._calm + 1 if abs(error) < _CALM * limit else 0
        peaks = self._peaks
        if abs(error) <= limit:
            self._since += 1
            if self._since > self._patience:
                peaks.clear()
            return False
        self._since = 0
        if peaks and peaks[-1] * error > 0:
            peaks[-1] = max(peaks[-1], error, key=abs)
            return False
        if len(peaks) >= 3 and peaks[-1] / peaks[-3] < _DECAY:
            del peaks[:-2]
        peaks.append(error)
        return len(peaks) > _SWINGS

    def has_been_calm(self) -> bool:
        """True once for each unbroken spell of `patience` calm samples."""
        return self._calm > 0 and self._calm % self._patience == 0
