"""One loop's record, and what can be made of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final, Literal

import numpy as np
from numpy.typing import NDArray

from loopwright.analysis.assess import oscillation, stiction, variance
from loopwright.analysis.assess.series import Series, is_still, resolution_of

MANUAL: Final = 0.0
CONTROLLING: Final = 1.0
TRACKING: Final = 2.0
MOSTLY: Final = 0.2
"""The share of the time, saturated or in manual, that is a finding."""
_GAP: Final = 10  # times the usual spacing
_BRIDGED: Final = 3  # bad samples in a row
_AT_LIMIT: Final = 1e-3
_USEFUL_BOUND: Final = 0.05
_UNREADABLE: Final = 0.05
_EVIDENCE: Final = (0.15, 0.25)  # for stiction to be possible, and likely
_EVIDENCE_IN_A_CYCLE: Final = (0.05, 0.1)


@dataclass(frozen=True)
class Record:
    """A bad value is NaN. The times are in seconds, and never fall."""

    name: str
    times: Series
    pv: Series
    sp: Series
    out: Series
    mode: Series | None = None
    """MANUAL, CONTROLLING or TRACKING. Without it, the loop is taken to be in control while `out` moves."""
    limits: tuple[float, float] | None = None
    delay: float | None = None
    """The dead time of the process."""
    period: float | None = None
    """Of the controller. The default is the spacing of the rows."""


@dataclass
class Assessment:
    """What the data cannot tell is None. Shares are of the recorded time, from 0 to 1."""

    loop: str
    seconds: float = 0.0
    judged_seconds: float = 0.0
    """The unbroken stretch in control that the index, the oscillation and the stiction are from."""
    harris: float | None = None
    harris_at_least: float | None = None
    """In place of `harris` where the dead time is not known: the index if there were none."""
    delay: float | None = None
    oscillating: bool | None = None
    period: float | None = None
    amplitude: float | None = None
    """Of a sine with the error's variance."""
    sp_oscillates: bool = False
    stiction: Literal["likely", "possible", "no sign"] | None = None
    band: float | None = None
    saturated: float | None = None
    manual: float | None = None
    tracking: float | None = None
    bad: float | None = None
    unknown: dict[str, str] = field(default_factory=dict)
    """Why `harris`, `oscillating` or `stiction` is not known."""

    def cannot_tell(self, why: str) -> "Assessment":
        self.unknown = dict.fromkeys(("harris", "oscillating", "stiction"), why)
        return self


def _runs(flags: NDArray[np.bool_]) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def assess_loop(record: Record) -> Assessment:
    found, steps = Assessment(record.name, delay=record.delay), np.diff(record.times)
    if not (steps > 0).any():
        return found.cannot_tell("there is no record yet")
    spacing = float(np.median(steps[steps > 0]))
    gaps = np.append(steps > _GAP * spacing, True)
    seconds = np.where(gaps, spacing, np.append(steps, spacing))
    found.seconds = float(seconds.sum())

    def share(flags: NDArray[np.bool_]) -> float:
        return float(seconds[flags].sum()) / found.seconds

    good = np.isfinite(record.pv) & np.isfinite(record.sp) & np.isfinite(record.out)
    found.bad = share(~np.isfinite(record.pv))
    in_control = np.ones_like(good)
    if record.mode is not None:
        in_control = record.mode == CONTROLLING
    if record.mode is not None and share(np.isnan(record.mode)) < _UNREADABLE:
        found.manual, found.tracking = share(record.mode == MANUAL), share(record.mode == TRACKING)
    at_limit = np.zeros_like(good)
    if record.limits is not None:
        low, high = record.limits
        margin = _AT_LIMIT * (high - low) if math.isfinite(high - low) else 0.0
        at_limit = in_control & ((record.out <= low + margin) | (record.out >= high - margin))
        found.saturated = share(at_limit)

    usable = in_control & good
    for start, end in _runs(in_control & ~good):
        usable[start:end] = end - start <= _BRIDGED
    usable[:-1] &= ~gaps[:-1]
    runs = _runs(usable)
    longest = max((end - start for start, end in runs), default=0)
    if longest < oscillation.LEAST_SAMPLES:
        return found.cannot_tell(f"it needs {variance.LEAST_SAMPLES} samples in a row in automatic")
    start, end = next(run for run in reversed(runs) if 2 * (run[1] - run[0]) >= longest)
    rows = start + np.flatnonzero(good[start:end])
    times = record.times[rows]
    step = max(spacing, record.period or 0.0)
    grid = np.arange(times[0], times[-1] + step / 2, step)
    found.judged_seconds = float(times[-1] - times[0]) + spacing
    pv, sp, out = (np.interp(grid, times, one[rows]) for one in (record.pv, record.sp, record.out))
    even = np.mean(np.abs(np.diff(times) / spacing - 1) < 0.25) > 0.8
    saturated, resolution = float(at_limit[rows].mean()), resolution_of(record.pv[rows])
    _judge(found, (pv, sp, out), step, record.period or step, saturated, resolution)
    if not even and "harris" not in found.unknown:  # lines drawn between rows would look predictable
        found.harris = found.harris_at_least = None
        found.unknown["harris"] = "the rows are unevenly spaced"
    return found


def _judge(
    found: Assessment,
    series: Sequence[Series],
    step: float,
    period: float,
    saturated: float,
    resolution: float,
) -> None:
    pv, sp, out = series

    def needs(count: int) -> str:
        return f"it needs {count} samples in a row in automatic" * (len(pv) < count)

    error = sp - pv
    if why := needs(oscillation.LEAST_SAMPLES) or "the output does not move" * (not np.ptp(out)):
        found.cannot_tell(why)
        return
    if is_still(error, pv, resolution):
        found.cannot_tell("the error hardly moves")
        found.oscillating = False
        del found.unknown["oscillating"]
        return

    cycle = oscillation.period_of(error)
    found.oscillating = cycle is not None
    if cycle is not None:
        found.period, found.amplitude = cycle * step, math.sqrt(2) * float(error.std())
        asked = oscillation.period_of(sp) if sp.std() > 0.1 * error.std() else None
        found.sp_oscillates = asked is not None and abs(asked / cycle - 1) < 0.2

    horizon = max(round((math.floor((found.delay or 0.0) / period + 1e-6) + 1) * period / step), 1)
    why = needs(max(variance.LEAST_SAMPLES, variance.SAMPLES_PER_DELAY * horizon))
    if why := why or "the output is often at a limit" * (saturated > MOSTLY):
        found.unknown["harris"] = why
    elif (index := variance.harris_index(error, horizon, resolution)) is None:
        found.unknown["harris"] = "there is no random disturbance to judge by"
    elif found.delay is None and index < _USEFUL_BOUND:
        found.unknown["harris"] = "it needs the dead time"
    elif found.delay is None:
        found.harris_at_least = index
    else:
        found.harris = index

    if why := needs(stiction.LEAST_SAMPLES) or "the measurement does not move" * (not np.ptp(pv)):
        found.unknown["stiction"] = why
    else:
        fit = stiction.fit_valve(pv, sp, out, cycle)
        # A steady cycle has no lone upsets to be fitted by luck, unless it runs into a limit.
        clipped = max(np.mean(out == out.min()), np.mean(out == out.max())) > 0.05
        possible, likely = _EVIDENCE if cycle is None or clipped else _EVIDENCE_IN_A_CYCLE
        found.stiction = (
            "likely" if fit.evidence > likely else "possible" if fit.evidence > possible else "no sign"
        )
        found.band = None if found.stiction == "no sign" else fit.band
