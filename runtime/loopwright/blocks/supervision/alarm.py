"""The alarms of the plant file."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from loopwright.blocks.supervision.condition import Condition, ConditionConfig
from loopwright.core.annunciator import NORMAL, STATES, USUAL_SHELF, Annunciator, Priority
from loopwright.core.block import Block, Tick
from loopwright.core.component import Context
from loopwright.core.config import Described, Duration, Text
from loopwright.core.durations import to_ns
from loopwright.core.expressions import Test
from loopwright.core.signals import BAD, Kind, Port


class AlarmConfig(ConditionConfig, Described):
    clear_after: Duration = 0.0
    """How long the condition must have ended before the alarm clears."""
    priority: Priority = "medium"
    """How urgent it is."""
    message: Text = ""
    """What to tell the operator."""
    suppress: Test | None = None
    """Silences it by design, as when its unit is shut down. A bad input does not."""
    shelve: Duration = USUAL_SHELF
    """The longest that an operator may shelve it for; 0 for never."""


class Alarm(Block[AlarmConfig]):
    """Tells the operator of a condition, and remembers it until it is acknowledged."""

    Config = AlarmConfig
    state = ("_condition", "annunciator")
    engine_role = "alarm"
    fleeting: ClassVar = {"shelved": "being shelved"}

    @classmethod
    def ports(cls, config: AlarmConfig) -> Sequence[Port]:
        return (
            Port(
                "active", "The condition stands, whether or not it is silenced.", Kind.SWITCH, initial=False
            ),
            Port("unacknowledged", "It has been raised since the last `ack`.", Kind.SWITCH, initial=False),
            Port("state", "Its state, as in ISA-18.2.", Kind.CHOICE, STATES, initial=NORMAL),
        )

    def __init__(self, config: AlarmConfig, context: Context) -> None:
        super().__init__(config, context)
        self._condition = Condition(
            config.when, config.delay, config.until, context, off_delay=config.clear_after
        )
        self._suppress = context.bind(config.suppress) if config.suppress else None
        self._active, self._unacknowledged, self._word = map(
            context.port, ("active", "unacknowledged", "state")
        )
        self.annunciator = Annunciator()

    @property
    def message(self) -> str:
        cause = self._condition.explain()
        return f"{self.config.message} ({cause})" if self.config.message else cause

    def step(self, tick: Tick) -> None:
        annunciator = self.annunciator
        self._condition.step(tick)
        suppressed, quality = self._suppress() if self._suppress else (False, BAD)
        if annunciator.update(
            self._condition.standing, bool(suppressed) and quality is not BAD, to_ns(tick.dt)
        ):
            self.context.report(*annunciator.news(self.config.priority, self.message))
        self._active.value, self._unacknowledged.value = annunciator.active, annunciator.unacknowledged
        self._word.value = annunciator.word

    def retain(self) -> dict[str, Any]:
        return self.annunciator.retain()

    def recall(self, kept: Mapping[str, Any]) -> None:
        self.annunciator.recall({**kept, "shelved": min(kept["shelved"], self.config.shelve)})
        self._condition.standing = self.annunciator.active
