"""A condition with delays and hysteresis: what trips an interlock or raises an alarm."""

from collections.abc import Mapping

from pydantic import Field

from loopwright.core.block import Tick
from loopwright.core.component import Context
from loopwright.core.config import Duration, Section
from loopwright.core.diagnosis import Diagnosis
from loopwright.core.durations import to_ns
from loopwright.core.expressions import Expression, Formula, Test
from loopwright.core.reasons import Reason
from loopwright.core.signals import BAD
from loopwright.core.state import Stateful


def unmet(permissives: Mapping[str, Formula]) -> list[str]:
    """The names of those that do not hold. One with a bad input does not."""
    found = ((name, *formula()) for name, formula in permissives.items())
    return [name for name, holds, quality in found if quality is BAD or not holds]


def lacking_permissive(name: str, condition: Expression, context: Context, remedy: str = "") -> Reason:
    found = Diagnosis(condition, context)
    text = f"{context.name} lacks the permissive {name}: {found.parts()}"
    remedy = f"see that {condition.text} holds" + f", or {remedy}" * bool(remedy)
    return Reason(context.name, text, remedy, found.causes, "obstacle")


class ConditionConfig(Section):
    when: Test
    """The condition. A bad input counts as true."""
    delay: Duration = Field(default=0.0, alias="for")
    """How long `when` must last without a break."""
    until: Test | None = None
    """What ends it. The default is that `when` is false."""


class Condition(Stateful):
    state = ("lasted_ns", "standing", "_ended_ns")

    def __init__(
        self,
        when: Expression,
        delay: float,
        until: Expression | None,
        context: Context,
        *,
        off_delay: float = 0.0,
        on_bad: bool = True,
    ) -> None:
        """`on_bad` is what a bad input counts as. It never ends a condition that stands."""
        self._expressions, self._context, self._on_bad = (when, until), context, on_bad
        self._when = context.bind(when)
        self._until = context.bind(until) if until else None
        self._delay_ns, self._off_delay_ns = to_ns(delay), to_ns(off_delay)
        self.lasted_ns: int | None = None
        self._ended_ns: int | None = None
        self.standing = False

    def step(self, tick: Tick) -> None:
        value, quality = self._when()
        if self._on_bad if quality is BAD else value:
            self.lasted_ns = 0 if self.lasted_ns is None else self.lasted_ns + to_ns(tick.dt)
            self.standing |= self.lasted_ns >= self._delay_ns
        else:
            self.lasted_ns = None
        if not self.standing or self.stands_now():
            self._ended_ns = None
        else:
            self._ended_ns = 0 if self._ended_ns is None else self._ended_ns + to_ns(tick.dt)
            self.standing = self._ended_ns < self._off_delay_ns

    def stands_now(self) -> bool:
        """Whether it stands on the present inputs, which may be newer than its last step."""
        value, quality = self._when()
        if not self.standing:
            return not self._delay_ns and bool(self._on_bad if quality is BAD else value)
        if value or quality is BAD:
            return True
        if self._until is None:
            return False
        ended, quality = self._until()
        return quality is BAD or not ended

    @property
    def text(self) -> str:
        return self._expressions[0].text

    def bad_start(self) -> str | None:
        """As in `TT1 was bad`, to be remembered, if a bad input is what makes it stand."""
        is_bad = self._when()[1] is BAD
        return Diagnosis(self._expressions[0], self._context).bad_words("was") if is_bad else None

    def first_out_text(self) -> str:
        """To be remembered at a trip. After a bypass, `until` alone may cause one."""
        return self.text if self.is_met else self.bad_start() or f"it stood {self.why_standing()[0]}"

    @property
    def is_met(self) -> bool:
        """`when` itself holds, on good inputs."""
        value, quality = self._when()
        return bool(value) and quality is not BAD

    def why_standing(self) -> tuple[str, tuple[str, ...]]:
        """What keeps it standing now, with live values, and the signals that do so."""
        when, until = self._expressions
        found = Diagnosis(when, self._context)
        if found.is_bad:
            return found.bad_words(), found.causes
        if found.holds or until is None:
            return found.with_values(), found.causes
        ending = Diagnosis(until, self._context)
        return f"until {ending.with_values()}", ending.causes
