"""The `decoupler` block: u = u0 + D (v - v0), from the loops' outputs v to the plant's inputs u.

In the simplified form (Luyben, 1970), D12 = -G12 / G11 and D21 = -G21 / G22. With more than two loops the
gains still decouple exactly, and each term has the dynamics of Gij / Gii.

A move that a known limit will cut off is not made, so the other outputs do not answer it. Each loop is told
only of what happened to its own output, so the others keep their measurements on target.
When an output is tripped, forced or found elsewhere, every loop tracks for a scan, so that no other jumps.
"""

from collections.abc import Sequence
from operator import mul

from loopwright.blocks.relay import Relay, fate, send, tell
from loopwright.blocks.routing.decoupler_design import DecouplerConfig, design
from loopwright.core.block import Tick
from loopwright.core.component import Context
from loopwright.core.signals import BAD, GOOD, Port, clamp, common_limits


class Decoupler(Relay[DecouplerConfig]):
    """Lets each loop move its own measurement without upsetting the others."""

    Config = DecouplerConfig
    state = ("_dynamics", "_origin", "_rest", "_made", "_unlimited", "_put", "_upset")

    @classmethod
    def ports(cls, config: DecouplerConfig) -> Sequence[Port]:
        return [Port(f"out{number + 1}", "That input of the plant.") for number in range(len(config.inputs))]

    @classmethod
    def relayed(cls, config: DecouplerConfig) -> Sequence[object]:
        return config.inputs

    def __init__(self, config: DecouplerConfig, context: Context) -> None:
        super().__init__(config, context)
        self._gains, self._dynamics, self._inverses = design(config, context.period)
        self._inputs = [context.read(name) for name in config.inputs]
        self._outs = [context.port(port.name) for port in self.ports(config)]
        self._limits = [common_limits(out.feedback) for out in self._outs]
        self._paths = {
            index: context.answer(signal)
            for index, signal in enumerate(self._inputs)
            if self._outs[index].feedback and context.is_tracked(signal)
        }
        self._each = range(len(self._inputs))
        self._origin: list[float] | None = None  # v0
        self._rest = [0.0 for _ in self._each]  # u0
        self._made = list(self._rest)  # the v that the terms were last given
        self._unlimited = list(self._rest)  # the u that those gave
        self._put: list[float | None] = [None for _ in self._each]  # where each held output is
        self._upset = False

    def start(self) -> None:
        self._origin, quality = None, max(signal.trust() for signal in self._inputs)
        if quality is not BAD:
            self._origin = [float(signal.value) for signal in self._inputs]
            self._made = list(self._origin)
            for index, out in enumerate(self._outs):
                found = index in self._paths and fate(out).known
                self._rest[index] = self._unlimited[index] = fate(out).value if found else self._made[index]
                for chain in self._dynamics[index]:
                    chain.settle(0.0)
        for out, value in zip(self._outs, self._rest, strict=True):
            send(out, value, quality, starting=True)

    def step(self, tick: Tick) -> None:
        origin = self._origin
        if origin is None:
            self.start()
            return
        for chains in self._dynamics:
            for chain, made, first in zip(chains, self._made, origin, strict=True):
                chain.advance(made - first, tick.slots)
        if self._upset and self.context.supervised and tick.slots:
            return  # not all of the loops will have tracked until the next scan of the fastest task
        asked = [
            float(one.value) if one.usable() else made
            for one, made in zip(self._inputs, self._made, strict=True)
        ]
        held = self._held()
        for row in held:
            for column in held:  # no plant input sees these terms, so they need not play out
                self._dynamics[row][column].settle(asked[column] - origin[column])
        self._unlimited = [self._output(index, asked) for index in self._each]
        if not all(
            low <= one <= high for one, (low, high) in zip(self._unlimited, self._limits, strict=True)
        ):
            asked = self._possible(asked, held)
            self._unlimited = [self._output(index, asked) for index in self._each]
        self._made, self._upset = asked, False
        for index, out in enumerate(self._outs):
            sources = (
                one.trust() for one, gain in zip(self._inputs, self._gains[index], strict=True) if gain
            )
            send(out, clamp(self._unlimited[index], *self._limits[index]), max(sources, default=GOOD))

    def is_held(self) -> bool:
        return bool(self._held())

    def _held(self) -> tuple[int, ...]:
        fates = ((index, fate(self._outs[index])) for index in self._paths)
        return tuple(index for index, one in fates if one.known and (one.held or self._upset))

    def _term(self, row: int, column: int, value: float) -> float:
        assert self._origin is not None
        return self._gains[row][column] * self._dynamics[row][column].output(value - self._origin[column])

    def _output(self, row: int, values: Sequence[float]) -> float:
        return self._rest[row] + sum(self._term(row, column, value) for column, value in enumerate(values))

    def _possible(self, asked: Sequence[float], held: Sequence[int]) -> list[float]:
        """As much of each loop's move as its own output has room for."""
        values = [asked[index] if index in held else self._made[index] for index in self._each]
        for _ in range(2 * len(values)):
            for index in (one for one in self._each if one not in held):
                values[index] = asked[index]
                wanted = self._output(index, values)
                direct = self._gains[index][index] * self._dynamics[index][index].direct
                if direct:
                    allowed = asked[index] + (clamp(wanted, *self._limits[index]) - wanted) / direct
                    values[index] = clamp(allowed, *sorted((self._made[index], asked[index])))
        return values

    def relay(self, tick: Tick | None) -> None:
        fates = {index: fate(self._outs[index]) for index in self._paths}
        if tick is None or self._origin is None:
            for index, path in self._paths.items():
                tell(path, fates[index], fates[index].value)
            return
        put = [fates[index].place() if index in fates else None for index in self._each]
        self._upset |= any(now not in (None, before) for now, before in zip(put, self._put, strict=True))
        self._put = put
        held = self._held()
        misses = {}
        for index, one in fates.items():
            if index in held:
                # Against where the output will be once the terms among those held have been put to rest.
                at_rest = sum(self._gains[index][j] * (self._made[j] - self._origin[j]) for j in held)
                moving = sum(self._term(index, j, self._made[j]) for j in self._each if j not in held)
                misses[index] = one.value - self._rest[index] - at_rest - moving
            # A loop that starts takes what it is told for its output, so it must not hear of a limit then.
            elif not one.held and one.value != (
                self._unlimited[index] if tick.slots else self._outs[index].value
            ):
                misses[index] = one.value - self._unlimited[index]
        rows = self._inverses[tuple(misses)] if misses else []
        corrections = {
            index: sum(map(mul, row, misses.values())) for index, row in zip(misses, rows, strict=True)
        }
        for index, path in self._paths.items():
            tell(path, fates[index], self._made[index] + corrections.get(index, 0.0))
            path.held |= self._upset
