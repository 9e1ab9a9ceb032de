"""What makes a set of units into a model."""

from collections.abc import Callable
from typing import Annotated, Final, TypeVar

import numpy as np

from loopwright.core.config import ConfigError, PositiveDuration, between
from loopwright.core.durations import NS, to_ns
from loopwright.core.model import Model, ModelConfig
from loopwright_plants.grinding.streams import Stream

_MOST_PASSES: Final = 5000


class FlowsheetConfig(ModelConfig):
    max_step: Annotated[PositiveDuration, between(0.01, 10)] = 6.0
    """The longest step of integration, from 10ms to 10s. The error is in proportion to it."""


FlowsheetConfigT = TypeVar("FlowsheetConfigT", bound=FlowsheetConfig)


class Flowsheet(Model[FlowsheetConfigT]):
    """A model that is written as one short `step` of its units."""

    def step(self, dt: float) -> None:
        """Pass the streams through each unit once. `dt` is in seconds, and at most `max_step`."""
        raise NotImplementedError

    def advance(self, elapsed_ns: int) -> None:
        for left in range(-(-elapsed_ns // to_ns(self.config.max_step)), 0, -1):
            piece = elapsed_ns // left
            self.step(piece / NS)
            elapsed_ns -= piece


def steady_recycle(once_round: Callable[[Stream], Stream], guess: Stream) -> Stream:
    """The stream that comes back unchanged from a pass round a recycle, in which each unit is settled."""
    for _ in range(_MOST_PASSES):
        last, guess = guess, once_round(guess)
        if np.abs(guess.parts - last.parts).max() <= 1e-13 * np.abs(guess.parts).max():
            return guess
    raise ConfigError("the recycle keeps growing, so there is no steady state; feed less ore or more water")
