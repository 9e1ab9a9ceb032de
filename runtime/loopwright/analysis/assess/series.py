"""Evenly spaced samples."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Series = NDArray[np.float64]


def means(values: Series, size: int) -> Series:
    """Of successive blocks along the last axis. What is left over at the start is dropped."""
    count = values.shape[-1] // size
    blocks = values[..., values.shape[-1] - count * size :].reshape(*values.shape[:-1], count, size)
    return np.asarray(blocks.mean(axis=-1))


def past(values: Series, count: int) -> Series:
    """For each sample from number `count` on, the `count` before it."""
    return sliding_window_view(values[..., :-1], count, axis=-1)


def resolution_of(pv: Series) -> float:
    """The step of a measurement that takes few values, and otherwise 0."""
    levels = np.unique(pv)
    return float(np.diff(levels).min()) if 1 < len(levels) < len(pv) / 4 else 0.0


def is_still(error: Series, pv: Series, resolution: float) -> bool:
    """The error moves by no more than rounding, or than three steps of the measurement's resolution."""
    low, high = np.percentile(error, [2, 98])
    return bool(high - low <= max(3.5 * resolution, 1e-6 * np.abs(pv).max()))
