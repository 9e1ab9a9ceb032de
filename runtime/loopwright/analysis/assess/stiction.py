"""Signs of a sticking valve, by fitting a Hammerstein model (Srinivasan et al., 2005; Jelali, 2008).

The measurement is predicted from its own past and that of the output. It is then predicted again, with the
output first passed through a valve that sticks within a band and then slips (Choudhury et al., 2005). A
linear loop gains nothing by that, however hard it oscillates, and the test needs no regular cycle.
"""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopwright.analysis.assess.series import Series, means, past

LEAST_SAMPLES: Final = 200
_MOST_SAMPLES: Final = 3000
_LEAST_BLOCKS: Final = 100
_MOST_BLOCKS: Final = 750
_LAGS: Final = 6
_SLIPS: Final = {0.0: 20, 0.5: 60, 1.0: 280}
"""How many bands are tried with each. The more a valve slips, the more exactly its band must be met."""
_SHORTLIST: Final = 12
_SCALES: Final = 3
_MOST_STEPS: Final = 20
_CHANCE: Final = 12  # rows' worth of error that the best of many valves explains by luck


class Fit(NamedTuple):
    evidence: float
    """The share of the linear model's squared error that a sticking valve explains, beyond chance."""
    band: float
    """How far the output must turn back before the valve moves."""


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


def _misses(target: Series, basis: Series, extras: Series) -> tuple[float, Series, Series]:
    """The squared error of predicting from `basis` alone, and with each of `extras` too; and their gains."""
    rest = target - basis @ (basis.T @ target)
    extras = extras - basis @ (basis.T @ extras)
    across = extras.transpose(0, 2, 1)
    pulls = across @ rest[:, None]
    weights = np.linalg.solve(across @ extras + 1e-8 * len(target) * np.eye(_LAGS), pulls)
    return float(rest @ rest), rest @ rest - (weights * pulls).sum(axis=(1, 2)), weights.sum(axis=(1, 2))


def _evidence(pv: Series, out: Series, valves: Series, asked: Series, sign: float) -> Series:
    """`asked` is not zero in a block in which the set point steps, which nothing could have foretold."""
    kept = (asked[_LAGS:] == 0) & (asked[_LAGS - 1 : -1] == 0)
    target, rows = pv[_LAGS:][kept], int(kept.sum())
    own, moves, outs = (
        (np.ones(rows), past(pv, _LAGS)[kept]),
        past(valves, _LAGS)[:, kept],
        past(out, _LAGS)[kept],
    )
    # The square lets a curved valve or process count as healthy.
    linear, both, _ = _misses(target, _basis(*own, outs, outs**2), moves)
    _, sticky, gain = _misses(target, _basis(*own), moves)
    share = (linear - np.maximum(both, sticky)) / (linear + 1e-5 * rows)
    return np.where(sign * gain > 0, share - _CHANCE / rows, -1.0)


def _strains_both_ways(error: Series, out: Series) -> bool:
    """For an eighth of the record on end, the output travels while the error stands high; also low."""
    errors, outs = (means(one, len(error) // _LEAST_BLOCKS) for one in (error, out))
    errors, outs = past(errors, len(errors) // 8), past(outs, len(outs) // 8)
    level, third = errors.mean(axis=1), errors.shape[1] // 3
    thirds = np.array([errors[:, at * third : (at + 1) * third].mean(axis=1) for at in range(3)])
    stands = (errors * level[:, None] > 0).all(axis=1) & (np.ptp(thirds, axis=0) < 0.3 * np.abs(level))
    strains = stands & (np.abs(outs[:, -1] - outs[:, 0]) > 0.1 * np.ptp(out))
    return bool((level[strains] > 0).any() and (level[strains] < 0).any())


def _steps(sp: Series, error: Series) -> Series:
    """1 where the set point steps, and otherwise 0."""
    moves = np.abs(np.diff(sp, prepend=sp[0]))
    return np.asarray(moves > max(error.std(), np.sort(moves)[-_MOST_STEPS - 1]), float)


def _shortlist(pv: Series, valves: Series) -> NDArray[np.intp]:
    """The valves that best predict the whole record."""
    own = _basis(np.ones(len(pv) - _LAGS), past(pv, _LAGS))
    misses = _misses(pv[_LAGS:], own, past(valves, _LAGS))[1]
    return np.unique(misses.round(6), return_index=True)[1][:_SHORTLIST]  # many move just alike


def fit_valve(pv: Series, sp: Series, out: Series, cycle: float | None) -> Fit:
    """The valve that explains most. `pv` and `out` must vary. `cycle` is any period, in samples."""
    # Means of blocks that are long against a cycle hide what the linear model needs.
    longest = max(int((cycle or len(pv)) / 5), 1)
    # A long record is thinned, which blurs a quick valve. With no cycle to go by, it may be quick or slow.
    lengths = [max(_MOST_SAMPLES, int(12 * cycle))] if cycle else [_MOST_SAMPLES]
    lengths += [len(pv)] * (not cycle and len(pv) > 1.5 * _MOST_SAMPLES)
    return max(_fit(pv[-count:], sp[-count:], out[-count:], longest) for count in lengths)


def _fit(pv: Series, sp: Series, out: Series, longest: int) -> Fit:
    error, thin = sp - pv, -(-len(pv) // _MOST_SAMPLES)
    # How the controller answers an error tells the sign of the process's gain.
    moves = np.diff(out)
    sign = sum(float(moves @ one / (np.linalg.norm(one) or 1.0)) for one in (np.diff(error), error[1:]))
    # A valve can be bent to fit any lone upset, so it must explain each half of the record. But a slow loop
    # may slip only once in all, and that counts if it has also long pushed each way in vain.
    parts = 1 if _strains_both_ways(error, out) else 2
    asked = means(_steps(sp, error), thin) * (parts > 1)
    pv, out = means(pv, thin), out[len(out) % thin + thin // 2 :: thin]
    unit, length = float(out.std()) or 1.0, len(pv) // parts
    pv, out = (pv - pv.mean()) / (pv.std() or 1.0), (out - out.mean()) / unit
    finest, coarsest = -(-length // _MOST_BLOCKS), length // _LEAST_BLOCKS
    sizes = [min(round(one), max(longest // thin, 1)) for one in np.geomspace(finest, coarsest, _SCALES)]

    bands = np.ptp(out) * np.concatenate([np.geomspace(0.03, 0.98, count) for count in _SLIPS.values()])
    slips = np.repeat(list(_SLIPS), list(_SLIPS.values()))
    valves = _positions(out, bands, slips)
    listed = np.union1d(*(_shortlist(means(pv, size), means(valves, size)) for size in sizes[1:]))
    series = pv, out, valves[listed], asked

    def evidence(part: int, size: int) -> Series:
        y, u, v, r = (means(one[..., part * length : (part + 1) * length], size) for one in series)
        return _evidence(y, u, v, r, sign)

    found = np.min([np.max([evidence(part, size) for size in set(sizes)], 0) for part in range(parts)], 0)
    return Fit(float(found.max()), float(bands[listed[found.argmax()]]) * unit)
