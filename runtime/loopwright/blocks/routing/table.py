"""The `table` block."""

import itertools
from collections.abc import Iterator, Sequence

from pydantic import Field

from loopwright.blocks.relay import UNLIMITED, Converter, ConverterConfig
from loopwright.core.block import Tick
from loopwright.core.component import Context
from loopwright.core.config import ConfigError, Number, Switch
from loopwright.core.curve import Curve
from loopwright.core.signals import Quality


class TableConfig(ConverterConfig):
    points: list[list[Number]] = Field(min_length=2, max_length=1000)
    """Rows of an input and its result, in rising order of input: `[[0, 0], [50, 20], [100, 100]]`."""
    extrapolate: Switch = False
    """Beyond the ends, carry the lines on. Otherwise the end values are held."""

    def problems(self) -> Iterator[ConfigError]:
        for index, row in enumerate(self.points):
            if len(row) != 2:
                yield ConfigError("a row is two numbers; write it as in [50, 20]", "points", index)
                return
            if index and row[0] <= self.points[index - 1][0]:
                yield ConfigError("the inputs must rise from row to row; reorder them", "points", index)


class Table(Converter[TableConfig]):
    """Straight lines between points. It relays to a loop if its results rise, or fall, all the way."""

    Config = TableConfig

    @classmethod
    def relayed(cls, config: TableConfig) -> Sequence[object]:
        steps = [later[1] - row[1] for row, later in itertools.pairwise(config.points)]
        return (config.input,) if min(steps) > 0 or max(steps) < 0 else ()

    def __init__(self, config: TableConfig, context: Context) -> None:
        self._curve = Curve(config.points)
        self._inverse = self._curve.inverse()
        super().__init__(config, context)

    def input_limits(self) -> tuple[float, float]:
        return UNLIMITED if self.config.extrapolate else self._curve.span

    def memory(self) -> float:
        return 0.0

    def settle(self, value: float) -> float:
        return self._curve(value) if self.config.extrapolate else self._curve.within(value)

    def convert(self, value: float, quality: Quality, tick: Tick) -> tuple[float, Quality]:
        return self.settle(value), quality

    def inverse(self, applied: float) -> float:
        return self._inverse(applied) if self.config.extrapolate else self._inverse.within(applied)
