"""Signs of a sticking valve, by fitting a Hammerstein model (Srinivasan et al., 2005; Jelali, 2008).

The measurement is predicted from its own past and that of the output. It is then predicted again, with the
output first passed through a valve that sticks within a band and then slips (Choudhury et al., 2005). A
linear loop gains nothing by that, however hard it oscillates, and the test needs no regular cycle.
"""

from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from loopwright.analysis.assess.series import Series, means, past

LEAST_SAMPLES: Final = 200
_MOST_SAMPLES: Final = 3000
_LEAST_BLOCKS: Final = 100
_MOST_BLOCKS: Final = 1000
_LAGS: Final = 6
_SLIPS: Final = (0.0, 0.5, 1.0)
_SCALES: Final = 3
_MOST_LEVERAGE: Final = 0.3
_CHANCE: Final = 15


class Fit(NamedTuple):
    evidence: float
    """The share of the linear model's squared error that a sticking valve explains, beyond chance."""
    band: float
    """How far the output must turn back before the valve moves."""
    slip: float


def _positions(out: Series, bands: Series, slips: Series) -> Series:
    """A row for each valve. `slips` is the share of its band by which it jumps: 0 is plain backlash."""
    play = bands * (1 - slips) / 2
    hold = bands - play
    found, position = np.empty((len(out), len(bands))), np.full(len(bands), out[0])
    for index, demand in enumerate(out):
        pull = demand - position
        np.copyto(position, demand - np.copysign(play, pull), where=np.abs(pull) > hold)
        found[index] = position
    return found.T


def _basis(*columns: Series) -> Series:
    vectors, sizes, _ = np.linalg.svd(np.column_stack(columns), full_matrices=False)
    return np.asarray(vectors[:, sizes > 1e-9 * sizes[0]])


def _misses(target: Series, basis: Series, extras: Series) -> tuple[Series, Series, Series, Series]:
    """Of predicting from `basis` alone, and with each of `extras` too; then those ones' leverage and gain."""
    rest = target - basis @ (basis.T @ target)
    extras = extras - basis @ (basis.T @ extras)
    spread = extras @ np.linalg.inv(extras.transpose(0, 2, 1) @ extras + 1e-8 * len(target) * np.eye(_LAGS))
    weights = rest @ spread
    return rest, rest - (extras @ weights[..., None])[..., 0], (spread * extras).sum(2), weights.sum(1)


def _strains_both_ways(error: Series) -> bool:
    """For a good part of the record the error stays above zero, and for another below."""
    blocks = means(error, len(error) // _LEAST_BLOCKS)
    windows = past(blocks, len(blocks) // 8)
    return bool((windows > 0).all(axis=1).any() and (windows < 0).all(axis=1).any())


def _evidence(series: Sequence[Series], size: int, sign: float, *, wary: bool) -> Series:
    pv, sp, out, valves = (means(one, size) for one in series)
    # What a step of the set point does within its own block could not have been foreseen.
    steps = np.abs(np.diff(sp))[_LAGS - 1 :]
    rows = steps <= (max(0.1 * steps.max(), np.percentile(steps, 95)) if wary else np.inf)
    target, count = pv[_LAGS:][rows], int(rows.sum())
    own = (np.ones(count), past(pv, _LAGS)[rows])
    moves = past(valves, _LAGS)[:, rows]
    # The square lets a curved valve or process count as healthy.
    linear, both, *_ = _misses(target, _basis(*own, past(out, _LAGS)[rows], past(out**2, _LAGS)[rows]), moves)
    _, sticky, leverage, gain = _misses(target, _basis(*own), moves)
    # A valve that jumps only once or twice can be bent to fit any upset that follows.
    fair = leverage < (_MOST_LEVERAGE if wary else np.inf)
    won = fair @ linear**2 - np.maximum((fair * both**2).sum(1), (fair * sticky**2).sum(1))
    return np.where(sign * gain > 0, won / (linear @ linear + 1e-5 * count) - _CHANCE / count, -1.0)


def fit_valve(pv: Series, sp: Series, out: Series) -> Fit:
    """The valve that explains most. Both must vary."""
    size = -(-len(pv) // _MOST_SAMPLES)
    # The way in which a controller answers an error tells the sign of the process's gain.
    error = sp - pv
    sign = sum(np.corrcoef(np.diff(out), one)[0, 1] for one in (np.diff(error), error[1:]))
    # A slow loop may slip only once in the record. That counts if it has also long pushed each way in vain.
    wary = not _strains_both_ways(error)
    pv, sp, out = means(pv, size), means(sp, size), out[len(out) % size + size // 2 :: size][: len(pv) // size]
    unit = float(out.std()) or 1.0
    pv, out = (pv - pv.mean()) / (pv.std() or 1.0), (out - out.mean()) / unit
    finest, coarsest = -(-len(pv) // _MOST_BLOCKS), max(len(pv) // _LEAST_BLOCKS, 1)
    sizes = sorted({round(one) for one in np.geomspace(finest, coarsest, _SCALES)})

    def best(bands: Series, slips: Series) -> Fit:
        valves = _positions(out, bands, slips)
        found = np.max([_evidence((pv, sp, out, valves), size, sign, wary=wary) for size in sizes], axis=0)
        at = int(found.argmax())
        return Fit(float(found[at]), float(bands[at]), float(slips[at]))

    widths = np.ptp(out) * np.geomspace(0.04, 0.98, 24)
    rough = best(np.tile(widths, len(_SLIPS)), np.repeat(_SLIPS, len(widths)))
    fine = best(rough.band * np.linspace(0.86, 1.14, 29), np.full(29, rough.slip))
    return fine._replace(band=fine.band * unit)
