"""Rod and ball mills: a perfect mixer with first-order breakage (McDougall, 1987, eqs 3.15 to 3.26).

With f and p the mass fractions of the feed and the contents, and Q / V the turnover of the pulp:

    dp_i/dt = (Q / V) (f_i - p_i) - m k_i p_i + sum over j < i of b_(i-j) m k_j p_j

Solids and water leave as fast as they enter. The multiplier m is 1 - hardness / 100. A hardness that comes
with the feed is mixed in at the rate Q / V (eq. 3.50). Each kind of ore has its own k and b, and its own
share of p, which is eqs 3.58 to 3.61 for a feed of constant density.

The coarse classes break in seconds, so the step is backward Euler, which keeps every fraction positive.
"""

import math
from collections.abc import Sequence

import numpy as np

from loopwright.core.config import ConfigError
from loopwright_plants.grinding.streams import (
    HARDNESS,
    HOUR,
    WATER,
    Array,
    Ore,
    Stream,
    check_hardness,
    check_ore,
    not_negative,
    positive,
)


class Breakage:
    """How one kind of ore breaks in one mill.

    `rates` gives, for each size class but the pan, the share that breaks in a minute. `fragments` gives the
    shares of what breaks that land one class down, two classes down, and so on. The pan takes the rest.
    """

    def __init__(self, rates: Sequence[float], fragments: Sequence[float]) -> None:
        for rate in rates:
            not_negative("breakage", rates=rate)
        for share in fragments:
            not_negative("breakage", fragments=share)
        if sum(fragments) > 1 + 1e-9:
            raise ConfigError(f"breakage: the fragments add up to {sum(fragments):g}; give 1 at most")
        self.rates, self.fragments = tuple(rates), tuple(fragments)

    @classmethod
    def from_laws(
        cls, ore: Ore, *, rate: float, exponent: float, modulus: float, floor: float = 0
    ) -> "Breakage":
        """Rates of `rate` (size / 1 mm) ** `exponent`, and at least `floor`.

        The fragments follow Gaudin and Schuhmann's law with this `modulus`, so each size class must be the
        same fraction of the one before.
        """
        positive("breakage", modulus=modulus)
        sizes = ore.sizes[:-1].tolist()
        ratios = ore.sizes[1:-1] / ore.sizes[:-2]
        ratio = math.prod(ratios.tolist()) ** (1 / max(len(ratios), 1))
        if not np.allclose(ratios, ratio, rtol=0.05):
            raise ConfigError("breakage: the sizes are no geometric series; give rates and fragments instead")
        fragments = [ratio ** (down * modulus) * (1 - ratio**modulus) for down in range(len(ratios))]
        return cls([max(floor, rate * (size / 1000) ** exponent) for size in sizes], fragments)

    def harder(self, hardness: float) -> "Breakage":
        """That of an ore which breaks more slowly by this many %."""
        check_hardness("breakage", hardness)
        return Breakage([rate * (1 - hardness / 100) for rate in self.rates], self.fragments)


def _rates_of_change(breakage: Breakage, count: int) -> Array:
    """The matrix that takes the fractions to their change in a second. Each column adds up to zero."""
    if len(breakage.rates) != count - 1:
        raise ConfigError(f"mill: give {count - 1} breakage rates, one for each size but the pan")
    matrix = np.zeros((count, count))
    for size, rate in enumerate(breakage.rates):
        shares = breakage.fragments[: count - size - 2]
        matrix[size : size + 1 + len(shares), size] = [-1, *shares]
        matrix[-1, size] = max(0.0, 1 - sum(shares))
        matrix[:, size] *= rate / 60
    return matrix


class Mill:
    """A rod or ball mill that holds `volume` m³ of pulp. Give it a `Breakage` for each kind of ore."""

    def __init__(self, ore: Ore, volume: float, *breakage: Breakage) -> None:
        positive("mill", volume=volume)
        if len(breakage) != ore.kinds:
            raise ConfigError(f"mill: give a Breakage for each of the ore's {ore.kinds} kinds")
        self._ore, self._volume = ore, volume
        self._rates = np.array([_rates_of_change(one, len(ore.sizes)) for one in breakage])
        self._identity = np.eye(len(ore.sizes))
        self._contents: Array | None = None
        self._hardness = 0.0

    def settle(self, feed: Stream, hardness: float = 0) -> Stream:
        """As if it had had this feed for ever. Gives the product."""
        self._contents = None
        return self.step(feed, 0.0, hardness)

    def step(self, feed: Stream, dt: float, hardness: float = 0) -> Stream:
        """Gives the product. `hardness` acts at once on all that is in the mill.

        A new mill settles on the first ore that it is fed.
        """
        check_ore("mill", self._ore, feed)
        check_hardness("mill", hardness)
        not_negative("mill", dt=dt)
        turnover = feed.flow / self._volume / HOUR if feed.solids else 0.0
        if self._contents is None:
            if not turnover:
                return feed
            kept, fed, dt = 0.0, 1.0, 1 / turnover
        else:
            kept = 1 / (1 + turnover * dt)
            fed, dt = turnover * dt * kept, dt * kept
        mixed = 0.0 if self._contents is None else kept * self._contents
        if fed:
            mixed = mixed + feed.classes / feed.solids * fed
            self._hardness = min(kept * self._hardness + fed * feed.hardness, 100.0)
        grinding = dt * (1 - hardness / 100) * (1 - self._hardness / 100)
        self._contents = contents = np.linalg.solve(
            self._identity - grinding * self._rates, np.asarray(mixed)[..., None]
        )[..., 0]
        parts = feed.parts.copy()
        parts[:WATER] = feed.solids * contents.ravel()
        parts[HARDNESS] = feed.solids * self._hardness
        return Stream(self._ore, parts)
