"""Streams of sized ore and water."""

import itertools
import math
from collections.abc import Sequence
from typing import Final

import numpy as np
from numpy.typing import NDArray

from loopwright.core.config import ConfigError

Array = NDArray[np.float64]

HOUR: Final = 3600.0
WATER: Final = -2
HARDNESS: Final = -1
"""Places in `Stream.parts`."""


def positive(owner: str, **values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise ConfigError(f"{owner}: {name} is {value:g}; give a finite number above zero")


def not_negative(owner: str, **values: float) -> None:
    for name, value in values.items():
        if not 0 <= value < math.inf:
            raise ConfigError(f"{owner}: {name} is {value:g}; give a finite number, zero or more")


class Ore:
    """What all the streams of a flowsheet share.

    `sizes` are the lower bounds of the size classes, coarsest first, and the last is a nominal size for the
    pan. `density` is that of the solids, in t/m³. There may be several `kinds`, which differ only in how
    they break.
    """

    def __init__(self, sizes: Sequence[float], density: float, kinds: int = 1) -> None:
        if len(sizes) < 2 or not all(coarse > fine for coarse, fine in itertools.pairwise(sizes)):
            raise ConfigError("ore: the sizes must fall from one class to the next; give two or more")
        positive("ore", density=density, kinds=kinds, sizes=sizes[0])
        positive("ore", sizes=sizes[-1])
        self.sizes: Array = np.array(sizes, dtype=float)
        self.density, self.kinds = density, kinds
        solids = np.array([1.0] * (kinds * len(sizes)) + [0, 0])
        water = np.eye(len(solids))[WATER]
        self.totals: Array = np.array([solids, water, solids / density + water])
        """Takes the parts of a stream to its solids, its water and its volume."""

    def water(self, water: float) -> "Stream":
        not_negative("stream", water=water)
        return Stream(self, water * self.totals[1])

    def stream(
        self, solids: float, water: float, fractions: Sequence[float], *, hardness: float = 0, kind: int = 0
    ) -> "Stream":
        """`fractions` are the masses of the size classes, on any scale.

        `hardness` travels with the ore, and slows its breakage by that many %.
        """
        not_negative("stream", solids=solids, water=water)
        count, total = len(self.sizes), sum(fractions)
        if len(fractions) != count or min(fractions) < 0 or not 0 < total < math.inf:
            raise ConfigError(f"stream: give {count} fractions, one for each size, none of them negative")
        if not 0 <= kind < self.kinds:
            raise ConfigError(f"stream: the ore has no kind {kind}; give 0 to {self.kinds - 1}")
        check_hardness("stream", hardness)
        parts = np.zeros(self.kinds * count + 2)
        parts[kind * count : (kind + 1) * count] = fractions
        parts *= solids / total
        parts[WATER], parts[HARDNESS] = water, solids * hardness
        return Stream(self, parts)


def check_hardness(owner: str, hardness: float) -> None:
    if not -math.inf < hardness <= 100:
        raise ConfigError(f"{owner}: hardness is {hardness:g}; give at most 100, at which nothing breaks")


class Stream:
    """A flow of pulp. It is never changed once made. Get one from an `Ore` or from a unit.

    `parts` holds whatever adds up when streams join: the solids of each kind and size, the water, and the
    solids times their hardness.
    """

    __slots__ = ("flow", "ore", "parts", "solids", "water")

    solids: float
    water: float
    flow: float

    def __init__(self, ore: Ore, parts: Array) -> None:
        self.ore, self.parts = ore, parts
        self.solids, self.water, self.flow = ore.totals.dot(parts).tolist()

    @property
    def classes(self) -> Array:
        """The solids, with a row for each kind and a column for each size."""
        return self.parts[:WATER].reshape(self.ore.kinds, -1)

    @property
    def fractions(self) -> Array:
        """The share of the solids in each size class. Like the other ratios, it is NaN where undefined."""
        masses: Array = self.classes.sum(axis=0)
        return masses / (self.solids or math.nan)

    @property
    def density(self) -> float:
        return (self.solids + self.water) / (self.flow or math.nan)

    @property
    def percent_solids(self) -> float:
        return 100 * self.solids / (self.solids + self.water or math.nan)

    @property
    def hardness(self) -> float:
        return float(self.parts[HARDNESS]) / (self.solids or math.nan)

    def passing(self, size: float) -> float:
        """The % of the solids that is in the classes whose lower bounds are under this size."""
        return 100 * sum(self.classes.dot(self.ore.sizes < size).tolist(), 0.0) / (self.solids or math.nan)

    def scaled(self, share: float) -> "Stream":
        """So much of it, as from a splitter."""
        not_negative("stream", share=share)
        return Stream(self.ore, share * self.parts)

    def __repr__(self) -> str:
        return f"<{self.solids:g} t/h of solids and {self.water:g} t/h of water>"


def check_ore(owner: str, ore: Ore, stream: Stream) -> None:
    if stream.ore is not ore:
        raise ConfigError(f"{owner}: this stream is of another Ore; make all of a flowsheet from one")


def blend(first: Stream, *others: Stream) -> Stream:
    """The blender: any number of streams, joined with no holdup."""
    parts = first.parts
    for other in others:
        check_ore("blend", first.ore, other)
        parts = parts + other.parts
    return Stream(first.ore, parts)
