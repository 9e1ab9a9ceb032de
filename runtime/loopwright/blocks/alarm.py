"""Alarms."""

from collections.abc import Sequence
from typing import Literal

from loopwright.blocks.condition import Condition, ConditionBlock, ConditionConfig
from loopwright.core.block import Tick
from loopwright.core.component import Context
from loopwright.core.config import Described, Text
from loopwright.core.signals import Kind, Port


class AlarmConfig(ConditionConfig, Described):
    priority: Literal["low", "medium", "high", "critical"] = "medium"
    """How urgent it is."""
    message: Text = ""
    """What to tell the operator."""


class Alarm(ConditionBlock[AlarmConfig]):
    """Tells the operator of a condition, and remembers it until it is acknowledged."""

    Config = AlarmConfig

    @classmethod
    def ports(cls, config: AlarmConfig) -> Sequence[Port]:
        return (
            Port("active", "The condition stands.", Kind.SWITCH, initial=False),
            Port("unacknowledged", "It has been raised since the last `ack`.", Kind.SWITCH, initial=False),
        )

    def __init__(self, config: AlarmConfig, context: Context) -> None:
        super().__init__(config, context, [Condition(config.when, config.delay, config.until, context)])
        self._active, self._unacknowledged = context.port("active"), context.port("unacknowledged")

    def step(self, tick: Tick) -> None:
        condition = self.conditions[0]
        condition.step(tick)
        if condition.standing == self._active.value:
            return
        self._active.value = condition.standing
        if condition.standing:
            self._unacknowledged.value = True
            message = f"{self.config.message} ({condition.explain()})" if self.config.message else None
            self.context.report("warning", f"{self.config.priority} alarm: {message or condition.explain()}")
        else:
            self.context.report("info", "alarm cleared")

    def acknowledge(self) -> None:
        self._unacknowledged.value = False
