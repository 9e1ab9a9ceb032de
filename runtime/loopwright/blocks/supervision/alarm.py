"""The alarms of the plant file."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

from loopwright.blocks.supervision.condition import Condition, ConditionConfig
from loopwright.core.annunciator import NORMAL, STATES, USUAL_SHELF, Annunciator, Priority
from loopwright.core.block import Block, Tick
from loopwright.core.component import Context
from loopwright.core.config import Described, Duration, Text
from loopwright.core.durations import to_ns
from loopwright.core.expressions import Test
from loopwright.core.reasons import Reason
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
    state = ("_condition", "annunciator", "_bad_start")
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
        self._bad_start: str | None = None  # the bad input that last raised it, unless `when` has held since

    @property
    def message(self) -> str:
        cause = self._cause()
        return f"{self.config.message} ({cause})" if self.config.message else cause

    def _cause(self) -> str:
        condition = self._condition
        if condition.is_met or not (condition.standing and condition.stands_now()):
            return condition.text if condition.is_met else self._bad_start or condition.text
        now = condition.why_standing()[0]
        return f"{self._bad_start}; {now}" if self._bad_start and not condition.bad_start() else now

    def explain(self, port: str) -> Iterator[Reason]:
        name, condition, word = self.context.name, self._condition, self.annunciator.word
        remedy = f"loopwright ack {name}" * self.annunciator.unacknowledged
        if condition.standing and condition.stands_now():
            words, causes = condition.why_standing()
            yield Reason(name, f"the alarm {name} is active and {word}: {words}", remedy, causes)
        elif condition.standing:
            yield Reason(name, f"the alarm {name} is active and {word} until clear_after has passed", remedy)
        elif remedy:
            yield Reason(
                name, f"the alarm {name} has cleared, and is not acknowledged: {self._cause()}", remedy
            )
        else:
            yield Reason(name, f"the alarm {name} is not active" + f", and is {word}" * (word != NORMAL))

    def step(self, tick: Tick) -> None:
        annunciator = self.annunciator
        self._condition.step(tick)
        if self._condition.standing and (
            not annunciator.active or (self._bad_start and self._condition.is_met)
        ):
            self._bad_start = self._condition.bad_start()
        suppressed, quality = self._suppress() if self._suppress else (False, BAD)
        if annunciator.update(
            self._condition.standing, bool(suppressed) and quality is not BAD, to_ns(tick.dt)
        ):
            self.context.report(*annunciator.news(self.config.priority, self.message))
        self._active.value, self._unacknowledged.value = annunciator.active, annunciator.unacknowledged
        self._word.value = annunciator.word

    def retain(self) -> dict[str, Any]:
        return self.annunciator.retain() | {"bad_start": self._bad_start}

    def recall(self, kept: Mapping[str, Any]) -> None:
        self.annunciator.recall({**kept, "shelved": min(kept["shelved"], self.config.shelve)})
        self._condition.standing, self._bad_start = self.annunciator.active, kept["bad_start"]

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore({"_bad_start": None} | dict(state))  # recordings of 0.1 lack it
