"""The loop shell: modes, limits, tracking, cascade, feedforward, bad inputs and bumpless transfer.

The actual mode is the first of these that applies:

    tracking   what the output feeds is not listening (interlock, safe state, force, a write that fails,
               an inner loop out of cascade), or the `track` condition holds
    manual     the target mode is manual, or the measurement is bad
    auto       the target mode is auto, or the wired set point is bad
    cascade    otherwise

Each change of actual mode aligns the law with the present output before the law next acts.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TypeVar

from loopwright.blocks.loop_config import AUTO, CASCADE, MANUAL, PORTS, TRACKING, LoopConfig
from loopwright.core.block import Block, Tick
from loopwright.core.component import Context, Refused
from loopwright.core.config import ConfigError, Ref
from loopwright.core.signals import (
    BAD,
    GOOD,
    HUGE,
    Feedback,
    Port,
    Value,
    clamp,
    closest_reader,
    common_limits,
)

LoopConfigT = TypeVar("LoopConfigT", bound=LoopConfig)
_UNLIMITED = (-HUGE, HUGE)


class Loop(Block[LoopConfigT]):
    """Base class of every control law. A law writes `control` and `align`, and sees no feedforward."""

    state: ClassVar[tuple[str, ...]] = (
        "_aligned",
        "_cut",
        "_fault",
        "_feedforward",
        "_feedforward_lost",
        "_feedforward_shift",
        "_last_pv",
        "_limited",
        "_manual_out",
        "_running",
        "_settled",
        "_shedding",
    )

    family = "loop"

    def control(self, sp: float, pv: float, applied: float, tick: Tick) -> float:
        """The output that the law wants. `applied` is what its last output really came to."""
        raise NotImplementedError

    def align(self, sp: float, pv: float, output: float) -> None:
        """Set the law's state as if it had just given `output` for this set point and measurement."""
        raise NotImplementedError

    def follow(self, applied: float, tick: Tick) -> None:
        """For an internal model: the output in force since the last step. First in each step, in any mode."""

    def settle(self, output: float) -> None:
        """Forget the past, as if the plant had rested at this output. It comes before the first `align`."""

    @classmethod
    def relayed(cls, config: LoopConfigT) -> Sequence[object]:
        return (config.sp,)

    @classmethod
    def ports(cls, config: LoopConfigT) -> Sequence[Port]:
        return PORTS

    def __init__(self, config: LoopConfigT, context: Context) -> None:
        super().__init__(config, context)
        self.pv, self.sp, self.working_sp, self.out, self.mode, self.actual_mode = (
            context.port(port.name) for port in PORTS
        )
        self._measured = context.read(config.pv)
        self.range = config.range or self._measured.port.range
        self._wired_sp = context.read(config.sp) if isinstance(config.sp, Ref) else None
        self._upstream = context.answer(self._wired_sp) if self._wired_sp else None
        self._feedforward_input = context.read(config.feedforward) if config.feedforward else None
        track = config.track
        self._track_when = context.bind(track.when) if track else None
        self._track_input = context.read(track.value) if track and isinstance(track.value, Ref) else None
        # With no reader, or several, the loop keeps a feedback of its own; see `_merge_feedback`.
        self._readers = self.out.feedback
        self._feedback = self._readers[0] if len(self._readers) == 1 else Feedback()

        self._aligned = False  # the law's state matches the output
        self._settled = False  # in control as asked, so a step with good inputs has nothing to decide
        self._limited = self._running = False
        self._shedding = False  # the output has yet to reach `on_bad`
        self._fault = ""
        self._manual_out: float | None = None  # where an operator's entry is taking the output
        self._last_pv = 0.0
        self._cut = 0.0  # what a limit last took off the law's demand
        self._feedforward = 0.0
        self._feedforward_lost = False
        self._feedforward_shift = 0.0
        self._follows = type(self).follow is not Loop.follow

        self._check_config()
        self.mode.value, self.mode.quality = config.mode, GOOD
        if isinstance(config.sp, float):
            self.sp.value, self.sp.quality = config.sp, GOOD

    def _output_limits(self, config: LoopConfig) -> tuple[float, float]:
        return common_limits(self._readers, config.limits or _UNLIMITED)

    def _sp_limits(self, config: LoopConfig) -> tuple[float, float]:
        return config.sp_limits or self.range or _UNLIMITED

    def _check_config(self) -> None:
        config = self.config
        limits = self._output_limits(config)
        if limits[0] >= limits[1]:
            raise ConfigError(f"they leave no room within the range of {config.out}; widen them", "limits")
        for key, value, (low, high), remedy in (
            ("sp", config.sp, self._sp_limits(config), "change it, or give sp_limits"),
            ("initial", config.initial, limits, "change it or the limits"),
            ("on_bad", config.on_bad, limits, "change it or the limits"),
        ):
            if isinstance(value, float) and not low <= value <= high:
                raise ConfigError(f"{value:g} is outside {low:g} to {high:g}; {remedy}", key)

    def configure(self) -> None:
        config = self.config
        self._low, self._high = self._output_limits(config)
        self._sp_low, self._sp_high = self._sp_limits(config)
        self._rate = config.rate_limit
        self._plain = self._wired_sp is None and self._feedforward_input is None

    def beyond_reach(self) -> float:
        """More output than can matter. A law bounds its memory by it, lest a wild sample be felt for long."""
        return 10 * (self._high - self._low)

    # Starting

    def start(self) -> None:
        self._merge_feedback()
        feedback, initial, measured = self._feedback, self.config.initial, self._measured
        value = feedback.value if feedback.known or initial is None else initial
        self.out.value = feedback.value = clamp(value, self._low, self._high)
        self.out.quality = self.mode.quality = self.actual_mode.quality = GOOD
        self.actual_mode.value = MANUAL if self.mode.value == MANUAL else AUTO
        if self._wired_sp is not None and not self._running:
            self.sp.quality = BAD  # until the measurement or the wire gives it a value
        self._fault, self._manual_out = "", None
        in_control = self._decide(starting=True)
        self.working_sp.value, self.working_sp.quality = self.sp.value, self.sp.quality
        self._answer_upstream()
        self._aligned = self._settled = False
        self._feedforward_lost, self._feedforward_shift = False, 0.0
        self._take_feedforward()
        self.settle(self.out.value - self._feedforward)
        if in_control:
            self._align(measured.value)
        if self._upstream is not None and not self._upstream.held and measured.usable() and not self._running:
            # An outer loop with nothing better to start from asks for what is there already.
            self._upstream.value, self._upstream.known = measured.value, False

    def _align(self, pv: float, beyond: float = 0.0) -> None:
        self._last_pv, self._cut = pv, beyond
        self._feedback.value = self.out.value
        self.align(self.working_sp.value, pv, self.out.value + beyond - self._feedforward)
        self._aligned = True

    # The scan

    def step(self, tick: Tick) -> None:
        measured, feedback = self._measured, self._feedback
        pv = measured.value
        offset = self._feedforward  # as it was in the last output
        if self._follows:
            self._merge_feedback()
            unknown = feedback.held and not feedback.known
            self.follow((self.out.value if unknown else feedback.value) - offset, tick)
        undisturbed = self._settled and measured.quality is GOOD and -HUGE < pv < HUGE and not feedback.held
        if not (undisturbed and (self._plain or self._take_wired_inputs())):
            if not self._prepare(tick):
                return
            if not self._aligned:
                self._align(pv)
                offset = self._feedforward
        self.pv.value = self._last_pv = pv
        demand = self.control(self.working_sp.value, pv, feedback.value - offset, tick) + self._feedforward
        if self._rate is None and self._low <= demand <= self._high:
            output = demand
        else:
            output = self._limit(demand, tick)
            self._cut = demand - output
        if (upstream := self._upstream) is not None and not upstream.held:
            self._limited = output != demand or feedback.value != self.out.value
            upstream.value = pv if self._limited else self.working_sp.value
        self.out.value = feedback.value = output

    def supervise(self, tick: Tick) -> None:
        if not self._decide():
            self._move_unaided(tick)

    def _prepare(self, tick: Tick) -> bool:
        """All of a step that comes before the law. Gives whether the law is to act."""
        in_control = self._decide()
        working, ramp = self.working_sp, self.config.sp_ramp
        if ramp is None or working.quality is BAD or self._sp_follows_pv(self.actual_mode.value):
            working.value, working.quality = self.sp.value, self.sp.quality
        else:
            reach = ramp * tick.dt
            working.value = clamp(self.sp.value, working.value - reach, working.value + reach)
        self._take_feedforward()
        self._running = True
        if not in_control:
            self._aligned = False
            if not self.context.supervised:
                self._move_unaided(tick)
        self._settled = (
            in_control
            and self.mode.value == self.actual_mode.value
            and self.pv.quality is GOOD
            and working.value == self.sp.value
            and len(self._readers) <= 1
            and not (self._track_when or self._feedforward_lost)
        )
        return in_control

    def _take_wired_inputs(self) -> bool:
        """The short way for a settled loop. Gives False where `_prepare` is needed after all."""
        wired, feedforward = self._wired_sp, self._feedforward_input
        if wired is not None and self.mode.value == CASCADE:
            if wired.quality is BAD or self.config.sp_ramp or not self._sp_low < wired.value < self._sp_high:
                return False
            self.sp.value = self.working_sp.value = float(wired.value)
        if feedforward is not None:
            if not feedforward.usable():
                return False
            self._feedforward = feedforward.value + self._feedforward_shift
        return True

    def _take_feedforward(self) -> None:
        """Hold a bad feedforward at its last value, and let its return cause no bump."""
        source = self._feedforward_input
        if source is None:
            return
        lost = not source.usable()
        if not lost:
            if self._feedforward_lost and self._follows:
                # Were the law's share to jump instead, its model would answer a move that was never made.
                self._feedforward_shift = self._feedforward - source.value
            elif self._feedforward_lost:
                self._aligned = False
            self._feedforward = source.value + self._feedforward_shift
        self._feedforward_lost = lost

    def _limit(self, demand: float, tick: Tick) -> float:
        if demand - demand != 0:
            raise ArithmeticError(f"the control law gave {demand}")
        if self._rate is not None:
            reach, last = self._rate * tick.dt, self.out.value
            if not -reach <= demand - last <= reach:
                demand = last + reach if demand > last else last - reach
        return demand if self._low <= demand <= self._high else clamp(demand, self._low, self._high)

    def _move_unaided(self, tick: Tick) -> None:
        """In manual, move the output towards the operator's entry or the value for a bad measurement."""
        if self._manual_out is not None:
            self.out.value = self._feedback.value = self._limit(self._manual_out, tick)

    # Modes

    def _decide(self, *, starting: bool = False) -> bool:
        """Settle the actual mode and set point, and do any tracking. Gives whether the law is in charge."""
        measured, feedback, config = self._measured, self._feedback, self.config
        if len(self._readers) > 1:
            self._merge_feedback()
        pv_usable = measured.usable()
        if pv_usable:
            self.pv.value, self.pv.quality = measured.value, measured.quality
        else:
            self.pv.quality = BAD
            self._settled = False

        target = actual = self.mode.value
        fault, tracked = "", None
        if feedback.held:
            tracked = feedback.value if feedback.known else self.out.value
        elif self._track_when is not None:
            tracked = self._tracked_value(target, sheds=not pv_usable and config.on_bad is not None)
        if target != MANUAL:
            if not pv_usable:
                actual, fault = MANUAL, f"its measurement {config.pv} is bad"
                self._shedding = config.on_bad is not None
            elif feedback.failed:
                fault = "its output cannot be written"
            elif target == CASCADE and self._wired_sp is not None and not self._wired_sp.usable():
                actual, fault = AUTO, f"its wired set point {config.sp} is bad"
        if fault != self._fault and not starting:
            self._take_fault(fault, fallback=AUTO if actual == AUTO and not feedback.failed else MANUAL)
        if tracked is not None:
            actual = TRACKING
            self.out.value = clamp(tracked, self._low, self._high)
            if not feedback.held:
                feedback.value = self.out.value
        if actual != MANUAL:
            self._manual_out = None
        elif self._shedding:
            self._manual_out = config.on_bad
        # It stays due through tracking, which may hide the whole fault, until reached or back in control.
        self._shedding &= actual == TRACKING or (actual == MANUAL and self.out.value != config.on_bad)
        if actual != (before := self.actual_mode.value):
            self.actual_mode.value, self._settled = actual, False
            # A bad sample between two steps of a slow law has moved nothing, so the law carries on.
            self._aligned &= (
                config.on_bad is None and MANUAL in (before, actual) and TRACKING not in (before, actual)
            )

        if actual == CASCADE and self._wired_sp is not None:
            self._take_sp(self._wired_sp.value)
        elif pv_usable and (self.sp.quality is BAD or self._sp_follows_pv(actual)):
            self._take_sp(measured.value)
        self._answer_upstream()
        return actual in (AUTO, CASCADE)

    def _take_sp(self, value: float) -> None:
        self.sp.value, self.sp.quality = clamp(float(value), self._sp_low, self._sp_high), GOOD

    def _sp_follows_pv(self, mode: str) -> bool:
        # Shedding to manual on a bad measurement must not cost the loop its set point.
        return mode in self.config.sp_tracks_pv and (mode != MANUAL or self.mode.value == MANUAL)

    def _tracked_value(self, target: str, *, sheds: bool = False) -> float | None:
        track, source = self.config.track, self._track_input
        if track is None or self._track_when is None or (target == MANUAL and not track.in_manual):
            return None
        active, quality = self._track_when()
        if quality is not BAD and not active:
            return None
        if quality is BAD or (source is not None and not source.usable()):
            return None if sheds and target != MANUAL else float(self.out.value)
        return float(track.value if source is None else source.value)

    def _take_fault(self, fault: str, fallback: str) -> None:
        if not fault:
            self.context.report("info", f"in {self.mode.value}; no fault holds it back now")
        elif self.config.resume:
            self.context.report("warning", f"out of {self.mode.value} while {fault}")
        else:
            self.context.report("warning", f"put in {fallback} because {fault}")
            self.mode.value, fault = fallback, ""
        self._fault = fault

    # Back-calculation

    def _answer_upstream(self) -> None:
        upstream = self._upstream
        if upstream is not None:
            upstream.held = self.actual_mode.value != CASCADE
            upstream.known = self.sp.quality is not BAD
            # While this loop is at a limit, all that the outer loop has achieved is the measurement.
            achieved = self.sp if upstream.held else self.pv if self._limited else self.working_sp
            upstream.value = achieved.value

    def _merge_feedback(self) -> None:
        """Go by the reader that follows most closely. Only when none is listening is the loop held."""
        if len(self._readers) > 1:
            best, merged = closest_reader(self._readers, self.out.value), self._feedback
            merged.value, merged.known = best.value, best.known
            merged.held, merged.failed = best.held, best.failed

    # Commands

    def check(self, config: LoopConfigT, entries: Mapping[str, Value]) -> None:
        name, mode = self.context.name, entries.get("mode", self.mode.value)
        limits = self._output_limits(config)
        if limits[0] >= limits[1]:
            raise Refused(f"those limits leave no room within the range of {config.out}")
        if mode == CASCADE and self._wired_sp is None:
            raise Refused(f"{name} has no wired set point, so it cannot go to cascade")
        if "sp" in entries and mode == CASCADE:
            raise Refused(f"in cascade {name} takes its set point from {config.sp}; set {name}.mode to auto")
        if "sp" in entries and mode in config.sp_tracks_pv:
            raise Refused(f"in {mode} the set point of {name} follows its measurement")
        if "out" in entries and mode != MANUAL:
            raise Refused(f"{name}.out can be set only in manual; set {name}.mode to manual")
        if "out" in entries and (self._feedback.held or self._tracked_value(MANUAL) is not None):
            raise Refused(f"{name} is tracking: its output is overridden or cannot be written")
        for port, (low, high) in (("sp", self._sp_limits(config)), ("out", limits)):
            if port in entries and not low <= float(entries[port]) <= high:
                raise Refused(f"{name}.{port} must be within {low:g} to {high:g}")

    def enter(self, entries: Mapping[str, Value]) -> None:
        if entries.get("mode", self.mode.value) != self.mode.value:
            self._manual_out, self._fault, self._aligned, self._shedding = None, "", False, False
        if "out" in entries:
            self._manual_out, self._shedding = float(entries["out"]), False
        super().enter({port: value for port, value in entries.items() if port != "out"})
        self._settled = False

    def retune(self, config: LoopConfigT) -> None:
        own = type(config).model_fields.keys() - LoopConfig.model_fields.keys()
        law_changed = any(getattr(config, key) != getattr(self.config, key) for key in own)
        limited = self._rate is not None or not self._low < self.out.value < self._high
        super().retune(config)
        self.out.value = clamp(self.out.value, self._low, self._high)
        self.sp.value = clamp(self.sp.value, self._sp_low, self._sp_high)
        self._settled = False
        if self._aligned and not self._feedback.held:
            if not self._low <= self._feedback.value <= self._high:
                self._feedback.value = self.out.value
            if law_changed:
                # On the last sample, so that the law still answers what changes before the next; and with
                # what a limit cut off, so that it stays there for as long as it would have.
                self._align(
                    self._last_pv, clamp(self._cut * limited, -self.beyond_reach(), self.beyond_reach())
                )

    # Restarts and edits

    def retain(self) -> dict[str, Any]:
        sp = None if self.sp.quality is BAD else self.sp.value
        # An output that something answers is found there again. Any other has only this to go by.
        out = self.out.value if self._running and not self._readers else None
        return {"sp": sp, "mode": self.mode.value, "out": out}

    def recall(self, kept: Mapping[str, Any]) -> None:
        self.amend(kept)
        if kept["out"] is not None and not self._readers:
            self._feedback.value, self._feedback.known = kept["out"], True
        if self.sp.quality is not BAD:
            self._running, self.working_sp.value = True, self.sp.value
            if self._upstream is not None:
                self._upstream.value, self._upstream.known = self.sp.value, True

    def amend(self, edits: Mapping[str, Any]) -> None:
        mode, sp = edits.get("mode", self.mode.value), edits.get("sp")
        entries: dict[str, Value] = {"mode": AUTO if mode == CASCADE and self._wired_sp is None else mode}
        if sp is not None:
            entries["sp"] = clamp(sp, self._sp_low, self._sp_high)
            if entries["sp"] != sp:
                self.context.report("warning", f"its set point of {sp:g} is now outside its limits")
        Loop.enter(self, entries)

    def resume(self) -> None:
        self._merge_feedback()
        if self._feedback.known:
            self.out.value = clamp(self._feedback.value, self._low, self._high)
        self._aligned = self._settled = False
        self._feedforward_lost, self._manual_out = self._feedforward_input is not None, None
        self._answer_upstream()
