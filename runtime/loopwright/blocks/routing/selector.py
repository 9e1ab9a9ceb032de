"""The `selector` block."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field

from loopwright.blocks.relay import Relay, ResultConfig, fate, send, tell
from loopwright.core.block import Tick
from loopwright.core.component import Context
from loopwright.core.config import ConfigError, NumberOrSignal, Whole, between
from loopwright.core.reasons import Reason, reading, readings
from loopwright.core.signals import BAD, UNCERTAIN, Port, common_limits


class SelectorConfig(ResultConfig):
    select: Literal["high", "low", "median"]
    """Which input it passes on. The median of an even number is the mean of the middle two."""
    inputs: list[NumberOrSignal] = Field(min_length=2, max_length=32)
    """Signals, or numbers."""
    need: Annotated[Whole, between(1, 32)] | None = None
    """The fewest usable inputs for a result. The default is all, or for a median over half of them."""

    def problems(self) -> Iterator[ConfigError]:
        if self.need is not None and self.need > len(self.inputs):
            yield ConfigError(f"there are only {len(self.inputs)} inputs; lower it", "need")


class Selector(Relay[SelectorConfig]):
    """The highest, lowest or middle input. With some inputs bad, the result is at best uncertain.

    Every loop behind it is told the value that was applied. One that is not selected therefore stands off
    from that by its proportional action, and takes over as its error changes sign.
    """

    Config = SelectorConfig
    chooses = True
    state = ("_ranked", "_recalled")

    @classmethod
    def ports(cls, config: SelectorConfig) -> Sequence[Port]:
        return config.port("out", "The value selected."), Port("selected", "Which input that is, from 1.")

    @classmethod
    def relayed(cls, config: SelectorConfig) -> Sequence[object]:
        return config.inputs

    def __init__(self, config: SelectorConfig, context: Context) -> None:
        super().__init__(config, context)
        self._out, self._selected = context.port("out"), context.port("selected")
        self._inputs = [context.operand(one) for one in config.inputs]
        count = len(self._inputs)
        self._need = config.need or (count // 2 + 1 if config.select == "median" else count)
        tracked = (
            one for one in dict.fromkeys(self._inputs) if self._out.feedback and context.is_tracked(one)
        )
        self._paths = {one.name: context.answer(one, common_limits(self._out.feedback)) for one in tracked}
        self._ranked: list[tuple[float, int]] = []  # the usable inputs of the last step, with their numbers
        self._recalled: list[list[Any]] = []

    def is_held(self) -> bool:
        return any(path.held for path in self._paths.values())

    def relay(self, tick: Tick | None) -> None:
        downstream = fate(self._out)
        for path in self._paths.values():
            tell(path, downstream, downstream.value)
            path.aside = None
        if (tick is None or not tick.slots) and downstream.known:
            self._offer_places(downstream.value, running=tick is not None)

    def _standing(self) -> list[list[Any]]:
        """The names and values of the inputs of a high or low selector, the selected one first."""
        if self.config.select == "median" or not self._paths:
            return []
        ranked = self._ranked if self.config.select == "low" else self._ranked[::-1]
        return [[self._inputs[number - 1].name, value] for value, number in ranked] or self._recalled

    def _offer_places(self, found: float, *, running: bool) -> None:
        """Let the loops that were passed over stand where they did, if the selected input keeps `found`."""
        if not (standing := self._standing()):
            return
        (selected, _), *others = standing
        given = {one.name: one.value for one in self._inputs if one.usable()}
        keeps = math.isclose(given.get(selected, math.nan), found, rel_tol=1e-3)  # a register rounds it
        if keeps or (running and selected in self._paths):
            for name, value in others:
                is_clear = value > found if self.config.select == "low" else value < found
                if is_clear and name in self._paths and name != selected:
                    self._paths[name].aside = value

    def explain(self, port: str) -> Iterable[Reason]:
        if self._selected.quality is BAD:
            return super().explain(port)
        name, chosen = self.context.name, self._inputs[int(self._selected.value) - 1]
        wired = self.context.inputs()
        rank = {"low": "lowest", "high": "highest", "median": "middle"}[self.config.select]
        text = f"{name} selects {chosen.name if chosen in wired else reading(chosen)} as its {rank} input"
        text += f" ({readings(wired)})" * bool(wired)
        return [Reason(name, text, causes=(chosen.name,) * (chosen in wired))]

    def retain(self) -> dict[str, Any]:
        return {"standing": self._standing() or None}

    def recall(self, kept: Mapping[str, Any]) -> None:
        self._recalled = kept["standing"] or []

    def start(self) -> None:
        self._choose(starting=True)

    def step(self, tick: Tick) -> None:
        self._choose(starting=False)

    def _choose(self, *, starting: bool) -> None:
        usable = sorted(
            (float(one.value), number) for number, one in enumerate(self._inputs, 1) if one.usable()
        )
        if not starting:
            self._ranked = usable
        if len(usable) < self._need:
            self._out.quality = self._selected.quality = BAD
            return
        if self.config.select == "median":
            value, number = usable[(len(usable) - 1) // 2]
            value = (value + usable[len(usable) // 2][0]) / 2
        else:
            value, number = usable[0 if self.config.select == "low" else -1]
        quality = min(max(one.trust() for one in self._inputs), UNCERTAIN)
        send(self._out, value, quality, starting=starting)
        self._selected.give(float(number), quality)
