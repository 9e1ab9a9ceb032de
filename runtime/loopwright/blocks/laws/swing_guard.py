"""Tells an oscillation that is not dying away from the answers to set points and loads, and calms it."""

import math
from typing import Final

from loopwright.core.state import Stateful

_SWINGS: Final = 5
_DECAY: Final = 0.7  # of the last peak on the same side; a swing under this is dying away
_CALM: Final = 0.2  # of the limit
_STROKE: Final = 0.75  # of the output's span
_HALVINGS: Final = 4
_BETTER: Final = 0.7  # of a swing; a lower gain that leaves more than this has not helped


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

    def size(self) -> float:
        """From peak to peak, of the last whole swing."""
        return sum(map(abs, self._peaks[-3:-1]))

    def has_been_calm(self) -> bool:
        """True once for each unbroken spell of `patience` calm samples."""
        return self._calm > 0 and self._calm % self._patience == 0


class StrokeGuard(Stateful):
    """Sees an output that bangs to and fro, which a slow plant hides from the error."""

    state = ("_lowest", "_highest", "_way", "_since", "strokes")

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self.clear()

    def clear(self) -> None:
        self._lowest = self._highest = 0.0  # since the last stroke
        self._way = self._since = self.strokes = 0

    def is_banging(self, output: float, span: float) -> bool:
        """Take one sample. Gives whether the output has crossed most of its span each way by turns."""
        if self._since > self._patience:
            self.clear()
        if not self._since:
            self._lowest = self._highest = output
        self._since += 1
        self._lowest, self._highest = min(self._lowest, output), max(self._highest, output)
        way = (output - self._lowest > _STROKE * span) - (self._highest - output > _STROKE * span)
        if way and way != self._way:
            self._lowest = self._highest = output
            self._way, self._since = way, 1
            self.strokes += 1
        return self.strokes > _SWINGS


class Backoff(Stateful):
    """Seeks the share of its gain at which a swinging loop does best.

    A cycle between the limits may not shrink until the gain has been halved several times, so no one halving
    is judged alone. A swing that outlasts them all comes from outside, and any that did not help is undone.
    """

    state = ("share", "_sizes", "_borne")

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.share = 1.0
        self._sizes: list[float | None] = []  # the swing at each share tried; None where the output banged
        self._borne = 0.0  # a swing up to this size is known to come from outside

    def answer(self, size: float | None) -> None:
        """The loop swings by this much at the present share."""
        if size is not None and size < self._borne:
            return
        self._borne = 0.0
        halvings = round(-math.log2(self.share))
        self._sizes[halvings:] = [size]
        if halvings < _HALVINGS:
            self.share /= 2
        elif size is not None:
            tried = [(halvings, one) for halvings, one in enumerate(self._sizes) if one is not None]
            least = min(one for _, one in tried)
            halvings, size = next(trial for trial in tried if _BETTER * trial[1] <= least)
            self.share, self._borne = 0.5**halvings, size / _BETTER


class Watch(Stateful):
    """Both guards, on one loop."""

    state = ("_swings", "_strokes")

    def __init__(self, patience: int) -> None:
        self._swings, self._strokes = SwingGuard(patience), StrokeGuard(patience)

    def clear(self) -> None:
        self._swings.clear()
        self._strokes.clear()

    def excuse(self, *, swings: bool, strokes: bool) -> None:
        """A step of the set point explains them."""
        if swings:
            self._swings.clear()
        if strokes:
            self._strokes.clear()

    def trouble(self, error: float, limit: float, output: float, span: float) -> str:
        """Take one sample. Gives what is wrong, if anything is."""
        if self._strokes.is_banging(output, span):
            return "its output keeps banging to and fro"
        return f"its error keeps swinging beyond {limit:g}" if self._swings.is_swinging(error, limit) else ""

    def size(self) -> float | None:
        """Of the error's swing. None while the output bangs, for the limits then hide its true size."""
        return None if self._strokes.strokes > 1 else self._swings.size()

    def has_been_calm(self) -> bool:
        return self._swings.has_been_calm() and self._strokes.strokes <= 1
