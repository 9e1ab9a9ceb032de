"""The `split-range` block."""

import math
from collections.abc import Iterator, Sequence

from pydantic import Field

from loopwright.blocks.relay import InputConfig, Relay, fate, send, tell
from loopwright.core.block import ManyOutputsConfig, Tick
from loopwright.core.component import Context
from loopwright.core.config import ConfigError, Limits, Pair, Section
from loopwright.core.curve import Curve
from loopwright.core.signals import BAD, Feedback, Port, Signal, clamp


class Leg(Section):
    span: Limits = Field(alias="from")
    """The part of the input over which this output moves."""
    to: Pair
    """The output at the two ends of that part. Beyond them it stays there."""


class SplitRangeConfig(ManyOutputsConfig, InputConfig):
    ranges: list[Leg] = Field(min_length=2, max_length=8)
    """One for each output, as in `[{from: [0, 50], to: [100, 0]}, {from: [50, 100], to: [0, 100]}]`."""

    def problems(self) -> Iterator[ConfigError]:
        yield from self.tags_for(len(self.ranges))


class SplitRange(Relay[SplitRangeConfig]):
    """Shares one input out between several outputs. The loop behind it tracks when all of them are held."""

    Config = SplitRangeConfig
    state = ("_taken", "_put", "_owed")

    @classmethod
    def ports(cls, config: SplitRangeConfig) -> Sequence[Port]:
        return [Port(f"out{number + 1}", "The output of that range.") for number in range(len(config.ranges))]

    @classmethod
    def relayed(cls, config: SplitRangeConfig) -> Sequence[object]:
        return (config.input,)

    def __init__(self, config: SplitRangeConfig, context: Context) -> None:
        super().__init__(config, context)
        self._input = context.read(config.input)
        self._legs = [
            (context.port(port.name), Curve(list(zip(leg.span, leg.to, strict=True))))
            for port, leg in zip(self.ports(config), config.ranges, strict=True)
        ]
        self._heard = [(out, curve, curve.inverse()) for out, curve in self._legs if out.feedback]
        ends = [end for leg in config.ranges for end in leg.span]
        self._span = (min(ends), max(ends))
        relays = self._heard and context.is_tracked(self._input)
        self._upstream = context.answer(self._input, self._span) if relays else None
        self._taken: float | None = None
        self._put: list[float | None] = [None] * len(self._heard)  # where each held output is
        self._owed = False  # the loop has yet to come to where an output was put

    def is_held(self) -> bool:
        return self._upstream is not None and self._upstream.held

    def start(self) -> None:
        self._solve(starting=True)

    def step(self, tick: Tick) -> None:
        self._solve(starting=False)

    def _solve(self, *, starting: bool) -> None:
        quality, value = self._input.trust(), float(self._input.value)
        self._taken = None if quality is BAD else clamp(value, *self._span)
        for out, curve in self._legs:
            share = curve.within(self._taken or 0.0)
            # An order for an output that cannot be written would come back as applied, and wind the loop up.
            if self._upstream is not None and out.feedback and (reader := fate(out)).failed and reader.known:
                share = reader.value
            send(out, share, quality, starting=starting)

    def relay(self, tick: Tick | None) -> None:
        assert self._upstream is not None
        fates = [fate(out) for out, _, _ in self._heard]
        whole = Feedback()
        whole.held, whole.failed = all(one.held for one in fates), all(one.failed for one in fates)
        whole.known = any(one.known for one in fates)
        if tick is None or whole.held or self._taken is None:
            tell(self._upstream, whole, self._best_fit())
            return
        # When the moving output is taken over or found elsewhere, the loop goes there once, even in manual.
        put = [one.place() for one in fates]
        if any(now is not None for now in put):
            self._owed |= any(now not in (None, before) for now, before in zip(put, self._put, strict=True))
        else:
            self._owed = False
        self._put = put
        achieved = self._achieved(self._taken, may_pass=not self._owed)
        self._owed &= not math.isclose(achieved, self._taken)
        whole.held = self._owed
        tell(self._upstream, whole, achieved)

    def _best_fit(self) -> float:
        """The input whose outputs are nearest to what they really are. One not known only settles a tie."""

        def misfit(value: float) -> tuple[float, float]:
            misses = [
                (fate(out), abs(curve.within(value) - fate(out).value) / (inverse.span[1] - inverse.span[0]))
                for out, curve, inverse in self._heard
            ]
            of_known = sum(miss for one, miss in misses if one.known)
            return round(of_known, 9), round(sum(miss for _, miss in misses), 9)

        present = [] if self._taken is None else [self._taken]
        return min(
            (*present, *(inverse.within(fate(out).value) for out, _, inverse in self._heard)), key=misfit
        )

    def _achieved(self, asked: float, may_pass: bool) -> float:
        """Where the output that should be moving really is, unless the loop can get past it to a free one."""

        def obeys(out: Signal) -> bool:
            return not fate(out).held and fate(out).value == out.value

        moving = [leg for leg in self._heard if leg[1].span[0] <= asked <= leg[1].span[1]]
        if not moving or any(obeys(out) for out, _, _ in moving):
            return asked
        out, _, inverse = moving[0]
        achieved = inverse.within(fate(out).value)
        beyond = (
            other
            for other, curve, _ in self._heard
            if (curve.span[0] >= asked if asked > achieved else curve.span[1] <= asked)
        )
        return asked if may_pass and fate(out).held and any(map(obeys, beyond)) else achieved
