"""Interlocks. One only decides whether it is tripped; the outputs that it names look at that."""

from collections.abc import Iterator, Sequence
from typing import Literal

from pydantic import Field

from loopwright.blocks.condition import Condition, ConditionBlock, ConditionConfig
from loopwright.core.block import Tick
from loopwright.core.component import Context, Refused
from loopwright.core.config import ConfigError, Described, Duration, NumberOrSwitch
from loopwright.core.expressions import Test
from loopwright.core.signals import Kind, Port


class InterlockConfig(Described):
    when: Test | None = None
    """The cause, if there is only one. A bad input trips."""
    delay: Duration = Field(default=0.0, alias="for")
    """How long `when` must last without a break."""
    until: Test | None = None
    """What ends the cause. The default is that `when` is false."""
    causes: dict[str, ConditionConfig] = Field(default_factory=dict)
    """Several named causes, each with its own `when`, `for` and `until`."""
    reset: Literal["manual", "auto"] = "manual"
    """Whether it stays tripped, after its causes have ended, until a `reset` command."""
    outputs: dict[str, NumberOrSwitch] = Field(default_factory=dict)
    """The value that each output tag takes while it is tripped."""

    def problems(self) -> Iterator[ConfigError]:
        if self.when is None and not self.causes:
            yield ConfigError("it has no cause; add when, or causes")
        for key in ("when", "delay", "until"):
            if self.causes and key in self.model_fields_set:
                shown = "for" if key == "delay" else key
                yield ConfigError(f"{shown} cannot stand beside causes; move it into a cause", shown)


class Interlock(ConditionBlock[InterlockConfig]):
    """Drives outputs to fixed values while a cause stands, and by default until it is reset."""

    Config = InterlockConfig

    @classmethod
    def ports(cls, config: InterlockConfig) -> Sequence[Port]:
        return (
            Port("tripped", "It is holding its outputs.", Kind.SWITCH, initial=False),
            Port("active", "A cause stands, so it cannot be reset.", Kind.SWITCH, initial=False),
        )

    def __init__(self, config: InterlockConfig, context: Context) -> None:
        causes = [(one.when, one.delay, one.until) for one in config.causes.values()]
        if config.when is not None:
            causes.append((config.when, config.delay, config.until))
        super().__init__(config, context, (Condition(*cause, context) for cause in causes))
        self._prefixes = [f"{name}: " for name in config.causes] or [""]
        self._tripped, self._active = context.port("tripped"), context.port("active")

    def step(self, tick: Tick) -> None:
        active = False
        for condition in self.conditions:
            condition.step(tick)
            active |= condition.standing
        self._active.value = active
        if active and not self._tripped.value:
            self._tripped.value = True
            self.context.report("error", f"tripped: {self._standing()}")
        elif self._tripped.value and not active and self.config.reset == "auto":
            self.reset()

    def _standing(self) -> str:
        named = zip(self._prefixes, self.conditions, strict=True)
        return "; ".join(prefix + one.explain() for prefix, one in named if one.stands_now())

    def reset(self) -> None:
        if standing := self._standing():
            raise Refused(f"{self.context.name} cannot be reset while a cause stands: {standing}")
        if self._tripped.value:
            self._tripped.value = False
            self.context.report("info", "reset")
