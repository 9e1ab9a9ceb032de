"""The `constant` model."""

from collections.abc import Sequence
from typing import Annotated

from loopwright.core.component import Context
from loopwright.core.config import TUNABLE, NumberOrSwitch
from loopwright.core.model import Model, ModelConfig
from loopwright.core.signals import GOOD, Kind, Port


class ConstantConfig(ModelConfig):
    value: Annotated[NumberOrSwitch, TUNABLE]
    """A number, or true or false."""


class Constant(Model[ConstantConfig]):
    """A reading that stays as it is until a scenario sets `NAME.value`."""

    Config = ConstantConfig

    @classmethod
    def ports(cls, config: ConstantConfig) -> Sequence[Port]:
        return (Port("out", "The value.", Kind.SWITCH if isinstance(config.value, bool) else Kind.NUMBER),)

    def __init__(self, config: ConstantConfig, context: Context) -> None:
        super().__init__(config, context)
        self._out = context.port("out")
        self._cast = type(config.value)

    def observe(self) -> None:
        self._out.value, self._out.quality = self._cast(self.config.value), GOOD
