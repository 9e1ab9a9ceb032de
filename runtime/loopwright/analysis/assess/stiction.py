"""Signs of a sticking valve, by fitting a Hammerstein model (Srinivasan et al., 2005; Jelali, 2008).

The measurement is predicted from its own past and that of the output. It is then predicted again, with the
output first passed through a valve that sticks within a band and then slips (Choudhury et al., 2005). A
linear loop gains nothing by that, however hard it oscillates, and the test needs no regular cycle.
"""

from typing import Final, NamedTuple

import numpy as np

from loopwright.analysis.assess.series import Series, means, past

LEAST_SAMPLES: Final = 200
_MOST_SAMPLES: Final = 3000
_LEAST_BLOCKS: Final = 100
_MOST_BLOCKS: Final = 750
_LAGS: Final = 6
_SLIPS: Final = (0.0, 0.5, 1.0)
_SCALES: Final = 3
_CHANCE: Final = 12  # rows' worth of error that the best of many valves explains by luck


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


def _misses(target: Series, basis: Series, extras: Series) -> tuple[float, Series, Series]:
    """The squared error of predicting from `basis` alone, and with each of `extras` too; and their gains."""
    rest = target - basis @ (basis.T @ target)
    extras = extras - basis @ (basis.T @ extras)
    across = extras.transpose(0, 2, 1)
    pulls = across @ rest[:, None]
    weights = np.linalg.solve(across @ extras + 1e-8 * len(target) * np.eye(_LAGS), pulls)
    return float(rest @ rest), rest @ rest - (weights * pulls).sum(axis=(1, 2)), weights.sum(axis=(1, 2))


def _evidence(pv: Series, out: Series, valves: Series, sign: float) -> Series:
    target, rows = pv[_LAGS:], len(pv) - _LAGS
    own, moves = (np.ones(rows), past(pv, _LAGS)), np.ascontiguousarray(past(valves, _LAGS))
    # The square lets a curved valve or process count as healthy.
    linear, both, _ = _misses(target, _basis(*own, past(out, _LAGS), past(out**2, _LAGS)), moves)
    _, sticky, gain = _misses(target, _basis(*own), moves)
    share = (linear - np.maximum(both, sticky)) / (linear + 1e-5 * rows)
    return np.where(sign * gain > 0, share - _CHANCE / rows, -1.0)


def _strains_both_ways(error: Series) -> bool:
    """For an eighth of the record on end the error stays above zero, and for another below."""
    blocks = means(error, len(error) // _LEAST_BLOCKS)
    windows = past(blocks, len(blocks) // 8)
    return bool((windows > 0).all(axis=1).any() and (windows < 0).all(axis=1).any())


def fit_valve(pv: Series, sp: Series, out: Series) -> Fit:
    """The valve that explains most. `pv` and `out` must vary."""
    error, size = sp - pv, -(-len(pv) // _MOST_SAMPLES)
    # How the controller answers an error tells the sign of the process's gain.
    moves = np.diff(out)
    sign = sum(float(moves @ one / (np.linalg.norm(one) or 1.0)) for one in (np.diff(error), error[1:]))
    # A valve can be bent to fit any lone upset, so it must explain each half of the record. But a slow loop
    # may slip only once in all, and that counts if it has also long pushed each way in vain.
    parts = 1 if _strains_both_ways(error) else 2
    pv, out = means(pv, size), out[len(out) % size + size // 2 :: size]
    unit, length = float(out.std()) or 1.0, len(pv) // parts
    pv, out = (pv - pv.mean()) / (pv.std() or 1.0), (out - out.mean()) / unit
    finest, coarsest = -(-length // _MOST_BLOCKS), length // _LEAST_BLOCKS
    sizes = {round(one) for one in np.geomspace(finest, coarsest, _SCALES)}
    spans = [slice(part * length, (part + 1) * length) for part in range(parts)]

    def best(bands: Series, slips: Series) -> Fit:
        valves = _positions(out, bands, slips)

        def evidence(span: slice, size: int) -> Series:
            return _evidence(means(pv[span], size), means(out[span], size), means(valves[:, span], size), sign)

        found = np.min([np.max([evidence(span, size) for size in sizes], axis=0) for span in spans], axis=0)
        at = int(found.argmax())
        return Fit(float(found[at]), float(bands[at]), float(slips[at]))

    widths = np.ptp(out) * np.geomspace(0.04, 0.98, 24)
    rough = best(np.tile(widths, len(_SLIPS)), np.repeat(_SLIPS, len(widths)))
    fine = best(rough.band * np.linspace(0.86, 1.14, 29), np.full(29, rough.slip))
    return fine._replace(band=fine.band * unit)
