"""A condition with an on-delay and hysteresis: what trips an interlock or raises an alarm."""

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import Field

from loopwright.core.block import Block, Tick
from loopwright.core.component import ConfigT, Context
from loopwright.core.config import Duration, Section
from loopwright.core.durations import to_ns
from loopwright.core.expressions import Expression, Test
from loopwright.core.signals import BAD


class ConditionConfig(Section):
    when: Test
    """The condition. A bad input counts as true."""
    delay: Duration = Field(default=0.0, alias="for")
    """How long `when` must last without a break."""
    until: Test | None = None
    """What ends it. The default is that `when` is false."""


class Condition:
    def __init__(self, when: Expression, delay: float, until: Expression | None, context: Context) -> None:
        self._text = when.text
        self._when = context.bind(when)
        self._until = context.bind(until) if until else None
        self._delay_ns = to_ns(delay)
        self.lasted_ns: int | None = None
        self.standing = False

    def step(self, tick: Tick) -> None:
        value, quality = self._when()
        if value or quality is BAD:
            self.lasted_ns = 0 if self.lasted_ns is None else self.lasted_ns + to_ns(tick.dt)
            self.standing |= self.lasted_ns >= self._delay_ns
        else:
            self.lasted_ns = None
            self.standing = self.stands_now()

    def stands_now(self) -> bool:
        """Whether it stands on the present inputs, which may be newer than its last step."""
        if not self.standing:
            return False
        value, quality = self._when()
        if value or quality is BAD:
            return True
        if self._until is None:
            return False
        ended, quality = self._until()
        return quality is BAD or not ended

    def explain(self) -> str:
        return f"an input of {self._text} is bad" if self._when()[1] is BAD else self._text


class ConditionBlock(Block[ConfigT]):
    """A block whose state is that of its conditions."""

    def __init__(self, config: ConfigT, context: Context, conditions: Iterable[Condition]) -> None:
        super().__init__(config, context)
        self.conditions = list(conditions)

    def snapshot(self) -> dict[str, Any]:
        return {"conditions": [[one.lasted_ns, one.standing] for one in self.conditions]}

    def restore(self, state: Mapping[str, Any]) -> None:
        for condition, saved in zip(self.conditions, state["conditions"], strict=True):
            condition.lasted_ns, condition.standing = saved
