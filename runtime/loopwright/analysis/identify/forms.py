"""The forms that a model may take, each as a few bounded numbers for the search to move."""

import math
from collections.abc import Callable, Sequence
from typing import Final, NamedTuple

from loopwright.analysis.identify.response import Dynamics


class Form(NamedTuple):
    """Its numbers are the delay, then the logarithm of a time if it is `timed`, then those of its shape."""

    build: Callable[..., Dynamics]
    """From the delay, the time and the shape."""
    timed: bool = True
    bounds: Sequence[tuple[float, float]] = ()
    """Of the shape."""
    shapes: Sequence[tuple[float, ...]] = ((),)
    """Where to start."""
    handicap: float = 1.0
    """Its error counts this many times in the choice, for a form that most tuning rules do not know."""

    def dynamics(self, numbers: Sequence[float]) -> Dynamics:
        return self.build(numbers[0], *map(math.exp, numbers[1:2]), *numbers[2:])


def _two_lags(delay: float, lag: float, likeness: float, lead: float = 0.0) -> Dynamics:
    """`lag` is their sum, and `likeness` is 1 where they are equal. `lead` is a share of `lag`."""
    return Dynamics(delay, lag, likeness * lag**2 / 4, lead * lag)


_LIKENESS: Final = (1e-4, 1.0)
FORMS: Final = {
    "fopdt": Form(Dynamics),
    "sopdt": Form(_two_lags, bounds=[_LIKENESS], shapes=[(0.3,), (0.95,)]),
    "integrating": Form(lambda delay: Dynamics(delay, integrator=True), timed=False),
    "integrating-lag": Form(lambda delay, lag: Dynamics(delay, lag, integrator=True)),
    "oscillating": Form(
        lambda delay, time, damping: Dynamics(delay, 2 * damping * time, time**2),
        bounds=[(0.01, 0.99)],
        shapes=[(0.2,), (0.6,)],
        handicap=1.1,
    ),
    "lead": Form(
        _two_lags,
        bounds=[_LIKENESS, (-20.0, 20.0)],
        shapes=[(0.9, -0.5), (0.3, 0.0), (0.6, 1.5)],
        handicap=1.1,
    ),
}
