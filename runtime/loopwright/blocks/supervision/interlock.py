"""Interlocks. One only decides whether it is tripped; the outputs that it names look at that."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Final, Literal

from pydantic import Field

from loopwright.blocks.supervision.condition import Condition, ConditionConfig, lacking_permissive, unmet
from loopwright.core.block import Block, Tick
from loopwright.core.component import Context, Refused
from loopwright.core.config import (
    ConfigError,
    Described,
    Duration,
    NumberOrSwitch,
    PositiveDuration,
    Section,
    Whole,
)
from loopwright.core.diagnosis import Diagnosis
from loopwright.core.durations import NS, format_duration, to_ns
from loopwright.core.expressions import Expression, Test
from loopwright.core.reasons import Reason, time_left
from loopwright.core.signals import Kind, Port

NONE: Final = "none"
RESTART: Final = "restart"
"""The first-out of a trip whose cause is not known, or is no longer in the file."""
_ONLY: Final = "when"
_PORTS: Final = (
    Port("tripped", "It is holding its outputs.", Kind.SWITCH, initial=False),
    Port("active", "A cause stands and is not bypassed, so it cannot be reset.", Kind.SWITCH, initial=False),
    Port("permitted", "Every permissive holds or is bypassed.", Kind.SWITCH, initial=True),
    Port("bypassed", "A cause or permissive is bypassed.", Kind.SWITCH, initial=False, alarm="high"),
)
_TAKEN: Final = (NONE, RESTART, "first_out", *(port.name for port in _PORTS))


class Cause(ConditionConfig):
    on_bad: Literal["trip", "ignore"] = "trip"
    """Whether a bad input trips. With `ignore` it neither starts the cause nor ends it."""
    bypass: PositiveDuration | None = None
    """The longest that it may be bypassed for. Without this it never can be."""


class Permissive(Section):
    when: Test
    """What must hold for a start. A bad input does not."""
    bypass: PositiveDuration | None = None
    """The longest that it may be bypassed for. Without this it never can be."""


class InterlockConfig(Described):
    when: Test | None = None
    """The cause, if there is only one."""
    delay: Duration = Field(default=0.0, alias="for")
    """How long `when` must last without a break."""
    until: Test | None = None
    """What ends the cause. The default is that `when` is false."""
    on_bad: Literal["trip", "ignore"] = "trip"
    """Whether a bad input trips. With `ignore` it neither starts the cause nor ends it."""
    bypass: PositiveDuration | None = None
    """The longest that the cause may be bypassed for. Without this it never can be."""
    causes: dict[str, Cause] = Field(default_factory=dict)
    """Several named causes, in place of `when`. Each is a port, which is on while it stands."""
    permissives: dict[str, Permissive] = Field(default_factory=dict)
    """Named conditions without which an output cannot leave its value below. They stop nothing that runs."""
    reset: Literal["manual", "auto"] = "manual"
    """Whether it stays tripped, after its causes have ended, until a `reset` command."""
    outputs: dict[str, NumberOrSwitch] = Field(default_factory=dict)
    """The value that each output tag takes while it is tripped."""
    priority: Whole | None = None
    """Where interlocks drive one output to different values, the highest number wins."""

    def problems(self) -> Iterator[ConfigError]:
        if self.when is None and not self.causes and not self.permissives:
            yield ConfigError("it has no cause; add when, or causes")
        for key in ("when", "delay", "until", "on_bad", "bypass"):
            shown = "for" if key == "delay" else key
            if self.causes and key in self.model_fields_set:
                yield ConfigError(f"{shown} cannot stand beside causes; move it into a cause", shown)
            elif self.permissives and self.when is None and key in self.model_fields_set:
                yield ConfigError(f"{shown} belongs to a cause, and there is none; remove it", shown)
        for key, names in (("causes", self.causes), ("permissives", self.permissives)):
            for name in names:
                if not re.fullmatch(r"[A-Za-z_]\w{0,63}", name, re.ASCII):
                    yield ConfigError("it cannot be a name; use letters, digits and _", key, name)
                elif name in (*_TAKEN, _ONLY) or (key == "permissives" and name in self.causes):
                    yield ConfigError("this name is taken; choose another", key, name)

    def all_causes(self) -> Mapping[str, Cause]:
        if self.when is None:
            return self.causes
        keys = {key: getattr(self, key) for key in Cause.model_fields}
        return {_ONLY: Cause.model_construct(None, **keys)}

    def guards(self) -> Mapping[str, Cause | Permissive]:
        return {**self.all_causes(), **self.permissives}


def expressions_of(guard: Cause | Permissive) -> list[Expression]:
    return [guard.when, *([guard.until] if isinstance(guard, Cause) and guard.until else [])]


def _named(cause: str, words: str) -> str:
    return words if cause == _ONLY else f"{cause}: {words}"


class Interlock(Block[InterlockConfig]):
    """Drives outputs to fixed values while a cause stands, and by default until it is reset."""

    Config = InterlockConfig
    state = ("_conditions", "bypasses", "_latched", "_first_out_text")
    engine_role = "interlock"
    fleeting: ClassVar = {"bypasses": "the bypass of {}"}

    @classmethod
    def ports(cls, config: InterlockConfig) -> Sequence[Port]:
        words = (NONE, *config.all_causes(), RESTART)
        first = Port(
            "first_out", "The cause that tripped it, until it is reset.", Kind.CHOICE, words, initial=NONE
        )
        return (
            *_PORTS,
            first,
            *(Port(name, "That cause stands.", Kind.SWITCH, initial=False) for name in config.causes),
        )

    def __init__(self, config: InterlockConfig, context: Context) -> None:
        super().__init__(config, context)
        self._tripped, self._active, self._permitted, self._bypassed = (
            context.port(one.name) for one in _PORTS
        )
        self._first_out = context.port("first_out")
        self._names = list(config.all_causes())
        self._conditions = [
            Condition(one.when, one.delay, one.until, context, on_bad=one.on_bad == "trip")
            for one in config.all_causes().values()
        ]
        self._causes = list(zip(self._names, self._conditions, strict=True))
        self._standing_ports = [(context.port(name), one) for name, one in self._causes if name != _ONLY]
        self._permissives = {name: context.bind(one.when) for name, one in config.permissives.items()}
        self.bypasses: dict[str, int] = {}
        """The nanoseconds that each has left."""
        self._latched = False  # it tripped while its reset was manual
        self._first_out_text: str | None = None

    @property
    def tripped(self) -> bool:
        return bool(self._tripped.value)

    @property
    def latches(self) -> bool:
        return bool(self._conditions) and self.config.reset == "manual"

    @property
    def first_out_text(self) -> str | None:
        """A record of 0.1 has only the name of the cause, and does not say whether an input was bad."""
        if not self.tripped or self._first_out_text:
            return self._first_out_text
        causes, first = dict(self._causes), self._first_out.value
        return f"{causes[first].text}, or a bad input" if first in causes else "a cause that is not known"

    def start(self) -> None:
        self._permitted.value = not self.lacking()

    def step(self, tick: Tick) -> None:
        if self.bypasses:
            self._run_down(to_ns(tick.dt))
        first = None
        for name, condition in self._causes:
            condition.step(tick)
            if condition.standing and first is None and name not in self.bypasses:
                first = name
        for port, condition in self._standing_ports:
            port.value = condition.standing
        if self._permissives:
            self._permitted.value = not self.lacking()
        self._active.value = first is not None
        if first is not None and not self._tripped.value:
            began = {name: one.first_out_text() for name, one in self._standing_now()}
            self.trip(first, began[first], "; ".join(_named(*item) for item in began.items()))
        elif self._tripped.value and first is None and not self._latched:
            self.reset()

    def trip(self, first: str, first_text: str, why: str) -> None:
        self._tripped.value, self._first_out.value, self._first_out_text = True, first, first_text
        self._latched = self.config.reset == "manual"
        self.context.report("error", f"tripped: {why}")

    def _standing_now(self) -> list[tuple[str, Condition]]:
        return [(name, one) for name, one in self._causes if name not in self.bypasses and one.stands_now()]

    def standing(self) -> list[str]:
        """The causes that stand, bypassed or not."""
        return [name for name, one in self._causes if one.standing]

    def lacking(self) -> list[str]:
        """The permissives that do not hold."""
        return [name for name in unmet(self._permissives) if name not in self.bypasses]

    def reset(self) -> None:
        if standing := "; ".join(_named(name, one.why_standing()[0]) for name, one in self._standing_now()):
            first = self.first_out_text or ""
            is_news = first not in ("", *(one.text for one in self._conditions))
            refusal = f"{self.context.name} cannot be reset while a cause stands: {standing}"
            raise Refused(refusal + f" (first out: {first})" * is_news)
        if self._tripped.value:
            self._first_out_text = None
            self._tripped.value, self._first_out.value, self._latched = False, NONE, False
            self.context.report("info", "reset")

    def explain(self, port: str) -> Iterator[Reason]:
        name = self.context.name
        if port != "permitted":
            yield from self._explain_trip() if self.tripped else self._explain_clear()
        for guard in self.lacking() if port in ("", "permitted") else ():
            when = self.config.permissives[guard].when
            yield lacking_permissive(guard, when, self.context, self._how_to_bypass(guard))
        for guard, left_ns in self.bypasses.items() if port in ("", "bypassed") else ():
            text = f"{self.full_name(guard)} is bypassed for another {time_left(left_ns)}"
            yield Reason(name, text, f"to end that: loopwright bypass {self.full_name(guard)} --off")

    def _explain_trip(self) -> Iterator[Reason]:
        name, standing = self.context.name, self._standing_now()
        remedy = "once no cause stands: " * bool(standing) + f"loopwright reset {name}"
        if not self._latched:
            remedy = f"{name} resets by itself once no cause stands"
        first = self._first_out.value
        text = f"{name} tripped{f' on {first}' * (first not in (_ONLY, RESTART))}: {self.first_out_text}"
        yield Reason(name, text, remedy, kind="obstacle")
        for cause, condition in standing:
            words, causes = condition.why_standing()
            text = f"the cause of {name}" if cause == _ONLY else f"the cause {name}.{cause}"
            text += f" stands{'' if words.startswith('until ') else ':'} {words}"
            yield Reason(name, text, self._how_to_bypass(cause), causes, "obstacle")

    def _explain_clear(self) -> Iterator[Reason]:
        name = self.context.name
        yield Reason(name, f"{name} is not tripped")
        for cause, config in self.config.all_causes().items():
            found = Diagnosis(config.when, self.context)
            if found.is_bad and config.on_bad == "ignore":
                text = f"{self.full_name(cause)} is blind, because {found.bad_words()}"
                yield Reason(name, text, causes=found.causes)
            elif (found.holds or found.is_bad) and cause not in self.bypasses:
                text = f"{self.full_name(cause)} trips if this lasts for {format_duration(config.delay)}"
                yield Reason(name, f"{text}: {found.parts()}", causes=found.causes)

    def _how_to_bypass(self, guard: str) -> str:
        is_allowed = self.config.guards()[guard].bypass is not None
        return f"an engineer may bypass it: loopwright bypass {self.full_name(guard)}" * is_allowed

    # Bypasses

    def bypass(self, guard: str, seconds: float | None) -> None:
        """Bypass a cause or permissive, by default for as long as the file allows. 0 ends its bypass."""
        name, guards = self.context.name, self.config.guards()
        guard = guard or (next(iter(guards)) if len(guards) == 1 or _ONLY in guards else "")
        if guard not in guards:
            raise Refused(f"name the cause: {', '.join(f'{name}.{one}' for one in guards)}")
        longest = guards[guard].bypass
        if seconds == 0:
            if self.bypasses.pop(guard, None) is None:
                raise Refused(f"{self.full_name(guard)} is not bypassed")
        elif longest is None:
            raise Refused(f"the plant file allows no bypass of {self.full_name(guard)}")
        elif seconds is not None and seconds > longest:
            raise Refused(f"{self.full_name(guard)} may be bypassed for at most {format_duration(longest)}")
        else:
            self.bypasses[guard] = to_ns(seconds or longest)
        self._bypassed.value = bool(self.bypasses)

    def full_name(self, guard: str) -> str:
        return self.context.name + f".{guard}" * (guard != _ONLY)

    def _run_down(self, elapsed_ns: int) -> None:
        for guard in list(self.bypasses):
            self.bypasses[guard] -= elapsed_ns
            if self.bypasses[guard] <= 0:
                del self.bypasses[guard]
                self.context.report("warning", f"the bypass of {self.full_name(guard)} has expired")
        self._bypassed.value = bool(self.bypasses)

    # Restarts and edits

    def assume_tripped(self, why: str, *, causes_may_stand: bool) -> None:
        for condition in self._conditions:
            condition.standing |= causes_may_stand
        if self._conditions:
            self.trip(RESTART, why, why)

    def retain(self) -> dict[str, Any]:
        return {
            "tripped": self._tripped.value,
            "latched": self._latched,
            "first_out": self._first_out.value,
            "first_out_text": self._first_out_text,
            "standing": self.standing(),
            "lasted": {name: one.lasted_ns / NS for name, one in self._causes if one.lasted_ns is not None},
            "bypasses": {guard: left / NS for guard, left in self.bypasses.items()},
        }

    def recall(self, kept: Mapping[str, Any]) -> None:
        self._tripped.value = kept["tripped"]
        self._latched = kept["tripped"] and (kept["latched"] or self.config.reset == "manual")
        self._first_out.value = (
            kept["first_out"] if kept["first_out"] in self._first_out.port.choices else RESTART
        )
        self._first_out_text = kept["first_out_text"]
        # A cause that has gone may only have been renamed, so each of the others must show that it is over.
        doubtful = kept["tripped"] and not {*kept["standing"]} <= {*self._names}
        orphaned = max(
            (time for name, time in kept["lasted"].items() if name not in self._names), default=None
        )
        for name, condition in self._causes:
            condition.standing = doubtful or name in kept["standing"]
            lasted = kept["lasted"].get(name, orphaned)
            condition.lasted_ns = None if lasted is None else to_ns(lasted)
        for guard, left in kept["bypasses"].items():
            if guard in self.config.guards() and (longest := self.config.guards()[guard].bypass):
                self.bypasses[guard] = to_ns(min(left, longest))
            else:
                self.context.report(
                    "warning", f"the bypass of {guard} has ended: the file no longer allows it"
                )
        self._bypassed.value = bool(self.bypasses)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore({"_first_out_text": None} | dict(state))  # recordings of 0.1 lack it
