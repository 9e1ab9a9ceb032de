"""Oscillation, from the regularity of the autocorrelation's zero crossings (Thornhill et al., 2003)."""

from typing import Final

import numpy as np

from loopwright.analysis.assess.series import Series

LEAST_SAMPLES: Final = 50
_CROSSINGS: Final = 7
_LEAST_ECHO: Final = 0.4
_LEAST_SHARE: Final = 0.1


def period_of(values: Series) -> float | None:
    """In samples, if there is a lasting cycle. It takes about four cycles to tell."""
    count = len(values)
    values = values - np.polyval(np.polyfit(np.arange(count), values, 1), np.arange(count))
    echo = np.fft.irfft(np.abs(np.fft.rfft(values, 2 * count)) ** 2)[:count]
    if not echo[0] > 0:
        return None
    echo /= echo[0]
    # Noise makes it dither about zero, so a crossing counts only once it has gone clearly to one side.
    clear = np.flatnonzero(np.abs(echo) > 0.1 * -echo.min())
    turns = np.flatnonzero(np.diff(np.sign(echo[clear])))[:_CROSSINGS]
    if len(turns) < _CROSSINGS:
        return None
    before, after = clear[turns], clear[turns + 1]
    crossings = before + (after - before) * echo[before] / (echo[before] - echo[after])
    halves = np.diff(crossings)
    trough, peak, _, second = (float(np.abs(echo[after[at] : after[at + 1]]).max()) for at in range(4))
    smooth = max(trough, float(echo[1]))  # the variance, less that of white noise
    lasts = min(trough, peak) > max(_LEAST_ECHO * smooth, _LEAST_SHARE, 4 / count**0.5) and second > peak / 3
    period = 2 * float(halves.mean())
    if not lasts or halves.mean() < 3 * halves.std():
        return None
    # A step that rings and dies away is no lasting cycle.
    swings = [part.std() for part in np.array_split(values, 4)]
    return period if np.median(swings) > 0.25 * max(swings) or swings[-1] == max(swings) > 0 else None
