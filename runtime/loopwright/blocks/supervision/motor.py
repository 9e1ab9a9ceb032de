"""The `motor` block.

It runs while it is wanted: by `run` if there is one, and otherwise from `start` until `stop`. The owner of
its outputs tells it what they have, and says which upsets make it wait for a `start`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Final

from pydantic import Field

from loopwright.blocks.supervision.condition import lacking_permissive, unmet
from loopwright.core.block import Block, BlockConfig, Tick
from loopwright.core.component import Context, Refused
from loopwright.core.config import TUNABLE, Duration, PositiveDuration
from loopwright.core.diagnosis import Diagnosis
from loopwright.core.durations import format_duration, to_ns
from loopwright.core.expressions import Test
from loopwright.core.reasons import Reason, time_left
from loopwright.core.signals import BAD, GOOD, UNCERTAIN, Kind, Port, Value
from loopwright.core.upsets import MotorOutputs, Upset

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
        "What it is doing. It is `waiting` while `run` holds but it may not start. It is uncertain until the "
        "device has confirmed the order.",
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
    """Automatic logic: it runs while this holds. If this turns bad it stops, and waits as `restart` says."""
    permissives: dict[str, Test] = Field(default_factory=dict)
    """Named conditions that must hold for a start. They do not stop it."""
    min_off: Annotated[Duration, TUNABLE] = 0.0
    """The least time from a stop, for whatever reason, to the next start."""


class Motor(Block[MotorConfig]):
    """Starts and stops a motor, and checks that it obeys. It takes over a motor that it finds running."""

    Config = MotorConfig
    engine_role = "motor"
    state = ("_ordered", "_confirmed", "_since_ns", "_unsure_ns", "_off_ns", "_stopped", "_was_on", "waiting")
    retained = ("held", "failed_to_start", "unexpected_stop")
    supervises = starts_from_output = True

    @classmethod
    def ports(cls, config: MotorConfig) -> Sequence[Port]:
        return _PORTS

    def __init__(self, config: MotorConfig, context: Context) -> None:
        super().__init__(config, context)
        self.out, _, _, self._held, self._state, self._no_start, self._dropped, self._no_stop = (
            context.port(port.name) for port in _PORTS
        )
        self._running = context.bind(config.running) if config.running else None
        self._run = context.bind(config.run) if config.run else None
        self._permissives = {name: context.bind(one) for name, one in config.permissives.items()}
        self._ordered = False  # by a `start`, where there is no `run`
        self._stopped = False  # by a person
        self._was_on = False  # the last order that its outputs confirmed
        self._confirmed = False  # by the run feedback
        self._since_ns = self._unsure_ns = self._off_ns = 0
        self.waiting: dict[str, str] = {}

    @property
    def has_logic(self) -> bool:
        return self._run is not None

    @property
    def is_in_service(self) -> bool:
        is_wanted = self.has_logic or self.out.value or self._ordered
        return bool(is_wanted) and not (self._stopped or self._faulted)

    @property
    def _faulted(self) -> bool:
        return bool(self._no_start.value or self._dropped.value)

    def wait(self, upset: Upset, cause: str) -> None:
        if not self.waiting:
            self.context.report("warning", f"stays stopped until a start, because {cause}")
        self.waiting.setdefault(upset, cause)
        self._ordered, self._held.value = False, True

    def start(self) -> None:
        self._held.value = self._stopped or bool(self.waiting)
        is_running = self.context.motor_outputs().is_found_running(self._was_on)
        self.out.value = self._was_on = is_running and not (self._held.value or self._faulted)
        self._ordered, self._confirmed, self._since_ns = self.out.value, False, 0

    def step(self, tick: Tick) -> None:
        outputs, elapsed = self.context.motor_outputs(), to_ns(tick.dt)
        self._since_ns += elapsed
        is_on, kept_off = outputs.is_on, outputs.is_kept_off
        # After an overrun, a stop that has only now been confirmed may have been written at its very end.
        rested = min(elapsed, to_ns(tick.period)) if self._was_on else elapsed
        self._off_ns = 0 if is_on or (self._was_on and not outputs.is_confirmed) else self._off_ns + rested
        if kept_off:
            self._ordered = False
        else:
            self._check_feedback(outputs, elapsed)

        wanted, quality = self._run() if self._run else (self._ordered, GOOD)
        if quality is BAD and self.out.value:
            outputs.suffer(Upset.BAD_VALUE, "its run condition is bad")
        self._held.value = self._stopped or bool(self.waiting)
        wanted = bool(wanted) and quality is not BAD and not (self._held.value or self._faulted)
        is_ready = wanted and (self.out.value or self._ordered or self._is_ready())
        order = is_ready and not kept_off and (self.out.value or self._ordered or outputs.is_listening)
        if is_ready and not order:
            outputs.ask_in_vain()
        self._journal(outputs, is_on, order)
        if order != self.out.value:
            self.out.value, self._since_ns, self._confirmed = order, 0, False
        self._ordered &= order and self._run is None
        if kept_off:
            self._check_feedback(outputs, elapsed)
        self._show_state(outputs, is_on, wanted and not self._held.value)

    def _journal(self, outputs: MotorOutputs, is_on: bool, order: bool) -> None:
        """It has started or stopped only once its outputs have the order."""
        if self.out.value != self._was_on and outputs.is_confirmed and not (is_on and not self.out.value):
            self._was_on = self.out.value
            self.context.report("info", "started" if self._was_on else "stopped")
        if self._was_on and self.out.value and not order and outputs.is_late:
            self.context.report("warning", "is ordered to stop, but its device has not taken the order")

    def _check_feedback(self, outputs: MotorOutputs, elapsed_ns: int) -> None:
        if self._running is None:
            return
        running, quality = self._running()
        patience = to_ns(self.config.confirm_within)
        self._unsure_ns = self._unsure_ns + elapsed_ns if quality is BAD else 0
        if quality is not BAD:
            is_owed = self._was_on and not (self.out.value or outputs.is_kept_on)
            self._no_stop.value = bool(running) and (self._since_ns if is_owed else self._off_ns) >= patience
        if not self.out.value:
            return
        if running and quality is not BAD:
            self._confirmed = True
        elif self._confirmed and (quality is not BAD or self._unsure_ns >= patience):
            self._dropped.value = True
        elif not self._confirmed and self._since_ns >= patience:
            self._no_start.value = True

    def _show_state(self, outputs: MotorOutputs, is_on: bool, wanted: bool) -> None:
        """While writes succeed, an order counts as taken in the scan that gives it, but is uncertain."""
        running, quality = self._running() if self._running else (False, GOOD)
        is_late = outputs.is_late
        if self._faulted:
            word = "fault"
        elif self.out.value:
            is_running = self._confirmed if self._running else self._was_on or not is_late
            word = "running" if is_running else "starting"
        elif (running and quality is not BAD) or (is_late and (self._was_on or is_on)):
            word = "stopping"
        else:
            word = "waiting" if wanted else "stopped"
        is_sure = not is_late and quality is not BAD and self.out.value == self._was_on
        is_sure &= outputs.is_confirmed and (self.out.value or not is_on)
        self._state.value, self._state.quality = word, GOOD if is_sure or self._faulted else UNCERTAIN

    def _is_ready(self) -> bool:
        return self._off_ns >= to_ns(self.config.min_off) and not unmet(self._permissives)

    # Reasons

    def explain(self, port: str) -> Iterator[Reason]:
        """What keeps a motor off is an obstacle only while the motor is wanted."""
        if port == "held":
            yield from self._explain_held()
            return
        context, outputs = self.context, self.context.motor_outputs()
        run = Diagnosis(self.config.run, context) if self.config.run else None
        is_wanted = not self._stopped and (run is None or run.holds or run.is_bad)
        held = context.explainer().downstream(context.name)
        if not is_wanted:
            may_run = outputs.is_on or self._was_on
            keeping_on = [one for one in held if outputs.is_kept_on or (may_run and one.kind == "write")]
            yield from keeping_on
            held = [replace(one, kind="normal") for one in held if one not in keeping_on]
        yield from self._explain_faults()
        # A start frees the motor and its outputs together, so their wait is told once.
        held = [one for one in held if not (self.waiting and one.remedy == self._start_command)]
        if self._stopped:
            yield from self._explain_held()
        yield from held
        if self.waiting:
            yield from self._explain_held()
        if self.out.value:
            yield self._explain_running(run)
        else:
            yield from self._explain_standstill(run, is_wanted)

    @property
    def _start_command(self) -> str:
        return f"loopwright set {self.context.name}.start true"

    def _explain_held(self) -> Iterator[Reason]:
        name = self.context.name
        if self.waiting:
            text = f"{name} waits for a start, because {', and because '.join(self.waiting.values())}"
            yield Reason(name, text, self._start_command, kind="obstacle")
        elif self._stopped:
            yield Reason(name, f"an operator's stop or reset holds {name} until a start", self._start_command)

    def _explain_faults(self) -> Iterator[Reason]:
        name, running = self.context.name, self.config.running
        if running is None:
            return
        if self._faulted:
            within = format_duration(self.config.confirm_within)
            what = f"did not come within {within}" if self._no_start.value else "went while it ran"
            text = f"{name} has a fault: its run feedback {running.text} {what}"
            yield Reason(name, text, f"loopwright reset {name}", kind="obstacle")
        if self._no_stop.value:
            feedback = Diagnosis(running, self.context)
            text = f"{name} runs without an order: {feedback.parts()}"
            yield Reason(name, text, f"check the starter of {name}", feedback.causes, "obstacle")

    def _explain_running(self, run: Diagnosis | None) -> Reason:
        name = self.context.name
        text = f"{name} is {'running' if self._state.value == 'running' else 'ordered to run'}"
        if self.config.running and not self._confirmed:
            text += f", and waits for its feedback {self.config.running.text}"
        if run is None:
            return Reason(name, f"{text}: it has been started")
        because = f", because {run.parts()}" * bool(run.causes)
        return Reason(name, f"{text}: its run condition holds{because}", causes=run.causes)

    def _explain_standstill(self, run: Diagnosis | None, is_wanted: bool) -> Iterator[Reason]:
        name = self.context.name
        if run is not None and not run.holds:
            text = f"the run condition of {name} is {'bad' if run.is_bad else 'false'}: {run.parts()}"
            yield Reason(name, text, causes=run.causes, kind="obstacle" if run.is_bad else "normal")
        for reason in self._why_not_ready():
            yield reason if is_wanted and run is not None else replace(reason, kind="normal")
        if run is None and not (self._stopped or self.waiting):
            yield Reason(name, f"{name} is off until it is started", self._start_command)

    def _why_not_ready(self) -> Iterator[Reason]:
        name, left_ns = self.context.name, to_ns(self.config.min_off) - self._off_ns
        for permissive in unmet(self._permissives):
            yield lacking_permissive(permissive, self.config.permissives[permissive], self.context)
        if left_ns > 0:
            yield Reason(name, f"{name} must rest for another {time_left(left_ns)}", kind="obstacle")

    # Commands

    def check(self, config: MotorConfig, entries: Mapping[str, Value]) -> None:
        name = self.context.name
        if not all(entries.values()):
            raise Refused(f"{name}.start and {name}.stop are buttons; set one of them to true")
        if len(entries) > 1:
            raise Refused(f"{name} cannot both start and stop")
        if "start" in entries and self._faulted:
            raise Refused(f"{name} has a fault; reset it first")
        if "start" in entries and not self.out.value and (reason := self._why_not_start()):
            raise Refused(f"{name} cannot start: {reason}")

    def _why_not_start(self) -> Reason | None:
        """A start by hand that could only happen later would come as a surprise. Logic may wait."""
        if self.config.run and not (
            self.config.run.references or Diagnosis(self.config.run, self.context).holds
        ):
            return Reason(
                self.context.name, "its run condition is always false", "edit run in the plant file"
            )
        reason = self.context.explainer().why_not_start(self.context.name, only_failures=self.has_logic)
        return reason if self.has_logic else reason or next(self._why_not_ready(), None)

    def enter(self, entries: Mapping[str, Value]) -> None:
        self.waiting.clear()
        self._held.value = self._stopped = "stop" in entries
        self._ordered = "start" in entries and self._run is None

    def reset(self) -> None:
        if not self._faulted:
            raise Refused(f"{self.context.name} has no fault")
        self._no_start.value = self._dropped.value = False
        self.enter({"stop": True})
        self.context.report("warning", "stays stopped until a start, because it has had a fault")

    # Restarts and edits

    def retain(self) -> dict[str, Any]:
        kept = {"held": self._stopped, "waiting": dict(self.waiting), "on": self._was_on or None}
        return super().retain() | kept

    def recall(self, kept: Mapping[str, Any]) -> None:
        super().recall(kept)
        self._stopped, self.waiting = kept["held"], dict(kept["waiting"])
        self._ordered = self._was_on = bool(kept["on"])

    def restore(self, state: Mapping[str, Any]) -> None:
        """Recordings of 0.1 have only the ports to go by."""
        super().restore(
            {"_stopped": self._held.value, "_was_on": self.out.value, "waiting": {}} | dict(state)
        )
