"""The `motor` block.

It runs while it is wanted: by `run` if there is one, and otherwise from `start` until `stop`. Whatever
stops it, other than `run` turning false or an interlock while `run` governs it, must be undone by a person.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Final

from pydantic import Field

from loopwright.blocks.relay import fate
from loopwright.blocks.supervision.condition import unmet
from loopwright.core.block import Block, BlockConfig, Tick
from loopwright.core.component import Context, Refused
from loopwright.core.config import TUNABLE, Duration, PositiveDuration
from loopwright.core.durations import NS, format_duration, to_ns
from loopwright.core.expressions import Test
from loopwright.core.signals import BAD, GOOD, Feedback, Kind, Port, Value

_STATES: Final = ("stopped", "waiting", "starting", "running", "stopping", "fault")
_PORTS: Final = (
    Port("out", "The order to run.", Kind.SWITCH, initial=False),
    Port(
        "start",
        "Set it to start, or with `run`, to hand it back to that.",
        Kind.SWITCH,
        settable=True,
        button=True,
        initial=False,
    ),
    Port(
        "stop",
        "Set it to stop until the next `start`.",
        Kind.SWITCH,
        settable=True,
        button=True,
        initial=False,
    ),
    Port("held", "It stays stopped until a `start`, whatever `run` says.", Kind.SWITCH, initial=False),
    Port(
        "state",
        "What it is doing. It is `waiting` while `run` holds but it may not start.",
        Kind.CHOICE,
        _STATES,
        initial="stopped",
    ),
    Port(
        "failed_to_start",
        "No feedback came in time. It needs a `reset`.",
        Kind.SWITCH,
        initial=False,
        alarm="high",
    ),
    Port(
        "unexpected_stop",
        "Its feedback went while it ran. It needs a `reset`.",
        Kind.SWITCH,
        initial=False,
        alarm="high",
    ),
    Port(
        "failed_to_stop",
        "Its feedback stays on without an order.",
        Kind.SWITCH,
        initial=False,
        alarm="critical",
    ),
)


class MotorConfig(BlockConfig):
    running: Test | None = None
    """The run feedback. Without it, the motor is taken to do as it is told."""
    confirm_within: Annotated[PositiveDuration, TUNABLE] = 5.0
    """How long the feedback may take to follow the order, or may be bad."""
    run: Test | None = None
    """Automatic logic: it runs while this holds. If this turns bad it stops, and waits for a `start`."""
    permissives: dict[str, Test] = Field(default_factory=dict)
    """Named conditions that must hold for a start. They do not stop it."""
    min_off: Annotated[Duration, TUNABLE] = 0.0
    """The least time from a stop, for whatever reason, to the next start."""


class Motor(Block[MotorConfig]):
    """Starts and stops a motor, and checks that it obeys. It takes over a motor that it finds running."""

    Config = MotorConfig
    state = ("_ordered", "_confirmed", "_since_ns", "_unsure_ns", "_off_ns")
    retained = ("held", "failed_to_start", "unexpected_stop")
    supervises = True

    @classmethod
    def ports(cls, config: MotorConfig) -> Sequence[Port]:
        return _PORTS

    def __init__(self, config: MotorConfig, context: Context) -> None:
        super().__init__(config, context)
        self._out, _, _, self._held, self._state, self._no_start, self._dropped, self._no_stop = (
            context.port(port.name) for port in _PORTS
        )
        self._running = context.bind(config.running) if config.running else None
        self._run = context.bind(config.run) if config.run else None
        self._permissives = {name: context.bind(one) for name, one in config.permissives.items()}
        self._ordered = False  # by a `start`, where there is no `run`
        self._confirmed = False
        self._since_ns = self._unsure_ns = self._off_ns = 0

    def _tag(self) -> Feedback:
        return fate(self._out) if self._out.feedback else Feedback()

    def _is_taken(self, tag: Feedback) -> bool:
        """Whether something else has its output. One that merely cannot be written is still the motor's."""
        return tag.held and (not tag.failed or self.context.is_overridden(self.config.out or ""))

    def start(self) -> None:
        tag = self._tag()
        self._out.value = self._ordered = bool(tag.known and tag.value) and not (
            self._is_taken(tag) or self._held.value or self._faulted
        )
        self._confirmed, self._since_ns = False, 0

    @property
    def _faulted(self) -> bool:
        return bool(self._no_start.value or self._dropped.value)

    def step(self, tick: Tick) -> None:
        tag, elapsed = self._tag(), to_ns(tick.dt)
        self._since_ns += elapsed
        is_on = bool(tag.value) if tag.held and tag.known else self._out.value
        self._off_ns = 0 if is_on else self._off_ns + elapsed
        if tag.stopped:
            self._hold("its output was lost, or left safe")
        taken_off = tag.held and tag.known and not tag.value and self._is_taken(tag)
        if taken_off:
            self._ordered = False
        else:
            self._check_feedback(is_on, elapsed)

        wanted, quality = self._run() if self._run else (self._ordered, GOOD)
        if quality is BAD and self._out.value:
            self._hold("its run condition is bad")
        wanted = bool(wanted) and quality is not BAD and not (self._held.value or self._faulted)
        order = wanted and not taken_off and (self._out.value or self._ordered or not self._why_not_start())
        if order != self._out.value:
            self._out.value, self._since_ns, self._confirmed = order, 0, False
            self.context.report("info", "started" if order else "stopped")
        tag.waiting = tag.failed and wanted and not order and not self._why_not_ready()
        self._ordered &= order and self._run is None
        if taken_off:
            self._check_feedback(False, elapsed)
        self._state.value = self._word(wanted)

    def _check_feedback(self, is_on: bool, elapsed_ns: int) -> None:
        running, quality = self._running() if self._running else (is_on, GOOD)
        patience = to_ns(self.config.confirm_within)
        self._unsure_ns = self._unsure_ns + elapsed_ns if quality is BAD else 0
        if quality is not BAD:
            self._no_stop.value = bool(running) and not is_on and self._off_ns >= patience
        if not self._out.value:
            return
        if running and quality is not BAD:
            self._confirmed = True
        elif self._confirmed and (quality is not BAD or self._unsure_ns >= patience):
            self._dropped.value = True
        elif not self._confirmed and self._since_ns >= patience:
            self._no_start.value = True

    def _word(self, wanted: bool) -> str:
        if self._faulted:
            return "fault"
        if self._out.value:
            return "running" if self._confirmed or self._running is None else "starting"
        if self._running is not None and self._running()[0] and self._running()[1] is not BAD:
            return "stopping"
        return "waiting" if wanted else "stopped"

    def _hold(self, why: str) -> None:
        self._ordered = False
        if not self._held.value:
            self._held.value = True
            self.context.report("warning", f"stays stopped until a start, because {why}")

    def _why_not_start(self) -> str | None:
        tag = self._tag()
        if tag.held and not tag.stopped:
            return "its output cannot be written" if tag.failed else "an interlock or a force has its output"
        return self._why_not_ready()

    def _why_not_ready(self) -> str | None:
        left = to_ns(self.config.min_off) - self._off_ns
        if lacking := unmet(self._permissives):
            return f"it lacks the permissive {', '.join(lacking)}"
        return f"it must rest for another {format_duration(left / NS)}" if left > 0 else None

    # Commands

    def check(self, config: MotorConfig, entries: Mapping[str, Value]) -> None:
        name = self.context.name
        if not all(entries.values()):
            raise Refused(f"{name}.start and {name}.stop are buttons; set one of them to true")
        if len(entries) > 1:
            raise Refused(f"{name} cannot both start and stop")
        if "start" in entries and self._faulted:
            raise Refused(f"{name} has a fault; reset it first")
        # A start that could only happen later would come as a surprise.
        if "start" in entries and not (self._run or self._out.value) and (reason := self._why_not_start()):
            raise Refused(f"{name} cannot start: {reason}")

    def enter(self, entries: Mapping[str, Value]) -> None:
        self._held.value = "stop" in entries
        self._ordered = "start" in entries and self._run is None

    def reset(self) -> None:
        if not self._faulted:
            raise Refused(f"{self.context.name} has no fault")
        self._no_start.value = self._dropped.value = False
        self._hold("it has had a fault")
