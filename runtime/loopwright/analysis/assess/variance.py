"""The minimum-variance index of Harris (1989), by the regression of Desborough and Harris (1992).

No controller can undo what entered the loop within the last dead time. That part of the error is what is
left when the error is predicted from its own past, a dead time ahead. The index is its share of the whole.
"""

from typing import Final

import numpy as np

from loopwright.analysis.assess.series import Series, past

LEAST_SAMPLES: Final = 200
SAMPLES_PER_DELAY: Final = 20
_MOST_ROWS: Final = 20_000
_LAGS: Final = 20
_PARTS: Final = 10
_UPSET: Final = 9.0
_DYING: Final = 0.02


def harris_index(error: Series, horizon: int, resolution: float = 0.0) -> float | None:
    """`horizon` is the number of samples until a move first shows. None if there is no random disturbance.

    A tenth of the record whose mean square is far above the median tenth's holds a lone upset, such as a
    step of the set point, and is left out. If two are far below it, the error is only the tail of one.
    """
    reach = _LAGS + 2 * horizon
    # Beyond the latest samples, the past counts as means of blocks, so that a long delay costs no more.
    sums = np.concatenate([[0.0], np.cumsum(error)])
    edges = np.unique(np.linspace(0, reach - _LAGS, _LAGS // 2 + 1).round().astype(int))
    starts = np.arange(0, len(error) - reach - horizon + 1, -(-len(error) // _MOST_ROWS))
    target = error[starts + reach + horizon - 1]
    known = np.hstack([past(error, reach)[starts, -_LAGS:], np.diff(sums[starts[:, None] + edges])])

    parts = np.array_split(target**2, _PARTS)
    squares = np.array([part.mean() for part in parts])
    if np.sort(squares)[1] < _DYING * np.median(squares):
        return None
    calm = np.repeat(squares <= _UPSET * np.median(squares), [len(part) for part in parts])
    target, known = target[calm], np.column_stack([known[calm], np.ones(calm.sum())])
    weights, _, rank, _ = np.linalg.lstsq(known, target)
    left = (target - known @ weights) ** 2
    total = float(np.mean(target**2))
    if left.mean() < (resolution / 2) ** 2:  # all that cannot be foreseen is the sensor's rounding
        return None
    if not np.median(left) > max(1e-8 * total, 0.01 * left.mean()):
        return None
    return min(float(left.sum()) / (len(target) - int(rank)) / total, 1.0)
