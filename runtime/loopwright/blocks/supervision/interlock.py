"""Interlocks. One only decides whether it is tripped; the outputs that it names look at that."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Final, Literal

from pydantic import Field

from loopwright.blocks.supervision.condition import Condition, ConditionConfig, unmet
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
from loopwright.core.durations import NS, format_duration, to_ns
from loopwright.core.expressions import Expression, Test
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


class Interlock(Block[InterlockConfig]):
    """Drives outputs to fixed values while a cause stands, and by default until it is reset."""

    Config = InterlockConfig
    state = ("_conditions", "bypasses", "_latched")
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

    @property
    def tripped(self) -> bool:
        return bool(self._tripped.value)

    @property
    def latches(self) -> bool:
        return bool(self._conditions) and self.config.reset == "manual"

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
            self.trip(first, self._explain_standing())
        elif self._tripped.value and first is None and not self._latched:
            self.reset()

    def trip(self, first: str, why: str) -> None:
        self._tripped.value, self._first_out.value = True, first
        self._latched = self.config.reset == "manual"
        self.context.report("error", f"tripped: {why}")

    def _explain_standing(self) -> str:
        standing = (
            (name, one) for name, one in self._causes if name not in self.bypasses and one.stands_now()
        )
        return "; ".join(f"{name}: " * (name != _ONLY) + one.explain() for name, one in standing)

    def standing(self) -> list[str]:
        """The causes that stand, bypassed or not."""
        return [name for name, one in self._causes if one.standing]

    def lacking(self) -> list[str]:
        """The permissives that do not hold."""
        return [name for name in unmet(self._permissives) if name not in self.bypasses]

    def reset(self) -> None:
        if standing := self._explain_standing():
            raise Refused(f"{self.context.name} cannot be reset while a cause stands: {standing}")
        if self._tripped.value:
            self._tripped.value, self._first_out.value, self._latched = False, NONE, False
            self.context.report("info", "reset")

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
            self.trip(RESTART, why)

    def retain(self) -> dict[str, Any]:
        return {
            "tripped": self._tripped.value,
            "latched": self._latched,
            "first_out": self._first_out.value,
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
