"""What the blocks with one input share, and back-calculation through them.

A block between a loop and its output relays: before each scan it tells the loop which output of the loop's
would have given what was really applied. It does so only if it has both a loop behind it and a reader that
answers. A filter on a measurement, or one that is only there to be watched, never tracks.
"""

import math
from collections.abc import Callable, Sequence
from typing import ClassVar, TypeVar

from pydantic import Field

from loopwright.core.block import Block, BlockConfig, Tick
from loopwright.core.component import ConfigT, Context
from loopwright.core.config import Limits, SignalName, Text
from loopwright.core.signals import BAD, HUGE, Feedback, Port, Quality, Signal, closest_reader

UNLIMITED = (-HUGE, HUGE)


class InputConfig(BlockConfig):
    input: SignalName = Field(alias="in")
    """The input."""

    misnomers: ClassVar = {"input": "in", "pv": "in", "of": "in"}


class ResultConfig(BlockConfig):
    unit: Text = ""
    """The unit of the result."""
    range: Limits | None = None
    """The span of the result, for a loop that measures it. It does not limit the result."""

    def port(self, name: str, meaning: str) -> Port:
        return Port(name, meaning, unit=self.unit, range=self.range)


class ConverterConfig(ResultConfig, InputConfig):
    pass


def fate(out: Signal) -> Feedback:
    """What became of an output that has readers."""
    return closest_reader(out.feedback, out.value)


def send(out: Signal, value: float, quality: Quality, *, starting: bool = False) -> None:
    """Publish a result, and keep up the feedback of its reader. On starting, what was found there stands."""
    out.give(value, quality)
    if len(out.feedback) == 1 and out.quality is not BAD:
        reader = out.feedback[0]
        if not (reader.held or (starting and reader.known)):
            reader.value = value


def tell(upstream: Feedback, downstream: Feedback, value: float | None) -> None:
    """Pass feedback on. With no value, no input would make a difference, and the loop must wait."""
    upstream.failed, upstream.drifts = downstream.failed, downstream.drifts
    if value is None or not -HUGE < value < HUGE:
        upstream.held, upstream.known = True, False
    else:
        upstream.held, upstream.known, upstream.value = downstream.held, downstream.known, value


def pass_back(
    upstream: Feedback, out: Signal, taken: float | None, inverse: Callable[[float], float | None]
) -> None:
    """`taken` is the input that gave `out`. Where that was applied, it goes back to the last digit."""
    downstream = fate(out)
    value = inverse(downstream.value)
    exact = value is not None and taken is not None and downstream.value == out.value
    tell(upstream, downstream, taken if exact else value)


class Relay(Block[ConfigT]):
    """A block whose outputs may be held. On a slow task it must follow them before it is asked again."""

    starts_from_output = True

    def is_held(self) -> bool:
        raise NotImplementedError

    def supervise(self, tick: Tick) -> None:
        if self.is_held():
            self.step(tick.still())

    def resume(self, missed: Tick) -> None:
        self.step(missed.still())


ConverterConfigT = TypeVar("ConverterConfigT", bound=ConverterConfig)


class Converter(Relay[ConverterConfigT]):
    """One number from another. While the input is bad, the result is bad and keeps its last value."""

    state: ClassVar[tuple[str, ...]] = ("_taken", "_gap")

    def convert(self, value: float, quality: Quality, tick: Tick) -> tuple[float, Quality]:
        """One step. It is called on a bad input too, with the last usable value."""
        raise NotImplementedError

    def settle(self, value: float) -> float:
        """Forget the past, as if the input had been this for ever. Gives the result."""
        raise NotImplementedError

    def inverse(self, applied: float) -> float | None:
        """For a block that relays: the steady input that gives this result."""
        return applied

    def memory(self) -> float:
        """After this many seconds without a usable input, what came before says nothing any more."""
        return math.inf

    def is_held(self) -> bool:
        return self._upstream is not None and self._upstream.held

    def input_limits(self) -> tuple[float, float]:
        return UNLIMITED

    @classmethod
    def ports(cls, config: ConverterConfigT) -> Sequence[Port]:
        return (config.port("out", "The result."),)

    def __init__(self, config: ConverterConfigT, context: Context) -> None:
        super().__init__(config, context)
        self.input, self.out = context.read(config.input), context.port("out")
        self._taken: float | None = None  # the last usable input
        self._gap = 0.0
        relays = self.relayed(config) and self.out.feedback and context.is_tracked(self.input)
        self._upstream = context.answer(self.input, self.input_limits()) if relays else None

    def relay(self, tick: Tick | None) -> None:
        if self._upstream is not None:
            pass_back(self._upstream, self.out, self._taken, self.inverse)

    def start(self) -> None:
        self._taken, self.out.quality = None, BAD
        if self.input.usable():
            self._taken = float(self.input.value)
            send(self.out, self.settle(self._taken), self.input.quality, starting=True)

    def resume(self, missed: Tick) -> None:
        if self._taken is None or self._gap + missed.dt >= self.memory():
            self.start()
        else:
            self.out.quality = self.input.trust()

    def step(self, tick: Tick) -> None:
        quality, last = self.input.trust(), self._taken
        if quality is not BAD:
            self._taken = float(self.input.value)
        if self._taken is None:
            return
        forgotten = self._gap > 0 and quality is not BAD and self._gap >= self.memory()
        self._gap = self._gap + tick.dt if quality is BAD else 0.0
        if last is None or forgotten or self.is_held():
            send(self.out, self.settle(self._taken), quality)
        else:
            send(self.out, *self.convert(self._taken, quality, tick))
