"""The plant-file keys and the ports that every loop has, whatever its control law."""

from collections.abc import Iterator
from typing import Annotated, Final, Literal

from pydantic import Field

from loopwright.core.block import BlockConfig
from loopwright.core.config import (
    TUNABLE,
    ConfigError,
    Limits,
    Number,
    NumberOrSignal,
    Rate,
    Ref,
    Section,
    SignalName,
    Switch,
    ValueOrHold,
)
from loopwright.core.expressions import Test
from loopwright.core.roles import AUTO, CASCADE, MANUAL, TRACKING
from loopwright.core.signals import Kind, Port

PORTS: Final = (
    Port("pv", "The measurement."),
    Port("sp", "The set point asked for. In cascade it follows the wired one.", settable=True),
    Port("working_sp", "The set point that the law last used, after the ramp."),
    Port("out", "The output. It can be set in manual.", settable=True, tracks=True),
    Port("mode", "The mode asked for.", Kind.CHOICE, (MANUAL, AUTO, CASCADE), settable=True),
    Port("actual_mode", "The mode in force.", Kind.CHOICE, (MANUAL, AUTO, CASCADE, TRACKING)),
)


class Track(Section):
    """Makes the output follow a value instead of the law."""

    when: Test
    """The condition. While it or the value is bad, the output holds."""
    value: NumberOrSignal
    """What the output follows."""
    in_manual: Switch = False
    """It overrides manual too."""


class LoopConfig(BlockConfig):
    pv: SignalName
    """The measurement."""
    sp: NumberOrSignal | None = None
    """The set point: a number, or a signal for `mode: cascade`. The default is the first measurement."""
    mode: Literal["manual", "auto", "cascade"] = MANUAL
    """The mode to start in."""
    range: Limits | None = None
    """The span of the measurement. The default is the range of the `pv` tag."""
    limits: Annotated[Limits | None, TUNABLE] = None
    """Limits on the output, in every mode. The range of the `out` tag always applies as well."""
    rate_limit: Annotated[Rate | None, TUNABLE] = None
    """The fastest that the output may move, as in `5/min`. Tracking is not slowed by it."""
    sp_limits: Annotated[Limits | None, TUNABLE] = None
    """Limits on the set point. The default is `range`."""
    sp_ramp: Annotated[Rate | None, TUNABLE] = None
    """The rate at which the working set point moves to a new set point."""
    sp_tracks_pv: list[Literal["manual", "tracking"]] = Field(default_factory=list)
    """The modes in which the set point follows the measurement."""
    initial: Number | None = None
    """The starting output, where the device's own cannot be read back."""
    feedforward: SignalName | None = None
    """A signal in output units whose changes are added to the output."""
    track: Track | None = None
    """Makes the output follow a value while a condition holds."""
    pause: Test | None = None
    """While this holds, the law stands still, and then goes on as if no time had passed. If bad, it runs."""
    on_bad: ValueOrHold = None
    """What the output does on a bad measurement: `hold` (the default), or go to this value."""
    shed_to: Literal["auto", "manual"] = AUTO
    """The mode while the wired set point is bad: `auto` holds the last set point, and `manual` the output."""
    resume: Switch = True
    """Return to control unasked after a fault. If false, a fault leaves the loop in manual."""

    def problems(self) -> Iterator[ConfigError]:
        if self.mode == CASCADE and not isinstance(self.sp, Ref):
            yield ConfigError("cascade needs a wired set point; set sp to a signal, or use auto", "mode")
        if self.shed_to == MANUAL and not isinstance(self.sp, Ref):
            yield ConfigError(
                "only a wired set point can be lost; set sp to a signal, or remove it", "shed_to"
            )
        if isinstance(self.on_bad, bool):
            yield ConfigError("expected a number or the word hold, found a switch", "on_bad")
