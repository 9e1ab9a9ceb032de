"""The `value` block."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated

from loopwright.core.block import Block, BlockConfig, Tick
from loopwright.core.component import Context, Refused
from loopwright.core.config import TUNABLE, ConfigError, Limits, NumberOrSwitch, Text
from loopwright.core.reasons import Reason, reading
from loopwright.core.signals import GOOD, Kind, Port, Value


class EntryConfig(BlockConfig):
    value: Annotated[NumberOrSwitch, TUNABLE]
    """The value to start with: a number, or true or false for a switch. Set it as `NAME.value`."""
    limits: Limits | None = None
    """The lowest and highest number that may be entered."""
    unit: Text = ""
    """The unit of the number."""

    def problems(self) -> Iterator[ConfigError]:
        if self.limits is None:
            return
        low, high = self.limits
        if isinstance(self.value, bool):
            yield ConfigError("a value with limits must be a number, not a switch", "value")
        elif not low <= self.value <= high:
            yield ConfigError(f"{self.value:g} is outside the limits; give {low:g} to {high:g}", "value")


class Entry(Block[EntryConfig]):
    """A number or switch that an operator enters."""

    Config = EntryConfig

    @classmethod
    def ports(cls, config: EntryConfig) -> Sequence[Port]:
        kind = Kind.SWITCH if isinstance(config.value, bool) else Kind.NUMBER
        return (Port("out", "The value.", kind, unit=config.unit, range=config.limits),)

    def __init__(self, config: EntryConfig, context: Context) -> None:
        super().__init__(config, context)
        self._out = context.port("out")
        self._cast = type(config.value)

    def check(self, config: EntryConfig, entries: Mapping[str, Value]) -> None:
        if self._cast is bool and config.value not in (0, 1):
            raise Refused(f"{self.context.name} is a switch; set it to true or false")
        if self._cast is float and isinstance(config.value, bool):
            raise Refused(f"{self.context.name} is a number, not a switch")

    def configure(self) -> None:
        self._out.value, self._out.quality = self._cast(self.config.value), GOOD

    def explain(self, port: str) -> Iterator[Reason]:
        name = self.context.name
        other = str(not self._out.value).lower() if self._cast is bool else "VALUE"
        remedy = f"to change it: loopwright set {name}.value {other}"
        yield Reason(name, f"{name} is set to {reading(self._out)}", remedy)

    def start(self) -> None:
        self.configure()

    def step(self, tick: Tick) -> None:
        """An entry takes effect when it is made, so a scan has nothing to do."""
