"""The loop shell: the step around a control law, with limits, feedforward and bumpless transfer."""

from collections.abc import Mapping
from typing import Any, ClassVar

from loopwright.blocks.loop_config import LoopConfig
from loopwright.blocks.loop_modes import LoopConfigT, Modes
from loopwright.core.block import Tick
from loopwright.core.component import Context
from loopwright.core.roles import AUTO, CASCADE, MANUAL
from loopwright.core.signals import BAD, GOOD, HUGE, Quality, Value, clamp


class Loop(Modes[LoopConfigT]):
    """Base class of every control law. A law writes `control` and `align`, and sees no feedforward."""

    state: ClassVar[tuple[str, ...]] = (
        *Modes.state,
        "_cut",
        "_feedforward",
        "_feedforward_lost",
        "_feedforward_shift",
        "_last_pv",
        "_starts_from",
        "_own_feedback",
    )
    family = engine_role = "loop"
    __slots__ = (
        "_feedforward",
        "_feedforward_input",
        "_feedforward_shift",
        "_follows",
        "_last_pv",
        "_pause",
        "_plain",
        "_ramps",
        "_rate",
    )

    def control(self, sp: float, pv: float, applied: float, tick: Tick) -> float:
        """The output that the law wants. `applied` is what its last output really came to."""
        raise NotImplementedError

    def align(self, sp: float, pv: float, output: float) -> None:
        """Set the law's state as if it had just given `output` for this set point and measurement."""
        raise NotImplementedError

    def follow(self, applied: float, tick: Tick) -> None:
        """For an internal model: the output in force since the last step. First in each step, in any mode.

        After a short restart it is also called before the first step, with the slots that were missed.
        """

    def settle(self, output: float) -> None:
        """Forget the past, as if the plant had rested at this output. It comes before the first `align`."""

    def __init__(self, config: LoopConfigT, context: Context) -> None:
        super().__init__(config, context)
        self._feedforward_input = context.read(config.feedforward) if config.feedforward else None
        self._pause = context.bind(config.pause) if config.pause else None
        self._last_pv = 0.0
        self._cut = 0.0  # what a limit last took off the law's demand
        self._feedforward = 0.0
        self._feedforward_lost = False
        self._feedforward_shift = 0.0
        self._follows = type(self).follow is not Loop.follow
        self._has_entry = True  # false on starting, if it has only now been put in manual
        self._starts_from = config.initial  # where nothing downstream can say what the output is

    def configure(self) -> None:
        """A law that derives anything from its parameters calls this first, and likewise `__init__`."""
        super().configure()
        self._rate, self._ramps = self.config.rate_limit, bool(self.config.sp_ramp)
        self._plain = self._wired_sp is None and self._feedforward_input is None

    def beyond_reach(self) -> float:
        """More output than can matter. A law bounds its memory by it, lest a wild sample be felt for long."""
        return 10 * (self._high - self._low)

    # Starting

    def start(self) -> None:
        self._merge_feedback()
        feedback, measured = self._feedback, self._measured
        value = feedback.value if feedback.known or self._starts_from is None else self._starts_from
        self.out.value = feedback.value = clamp(value, self._low, self._high)
        self._stand_aside()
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

    def _stand_aside(self) -> None:
        """An entry that a selector was passing over is still the operator's."""
        if self._feedback.aside is not None and self.mode.value == MANUAL and self._has_entry:
            self.out.value = clamp(self._feedback.aside, self._low, self._high)

    def _align(self, pv: float, beyond: float = 0.0) -> None:
        self._last_pv, self._cut = pv, beyond
        self._feedback.value = self.out.value
        self.align(self.working_sp.value, pv, self.out.value + beyond - self._feedforward)
        self._aligned = True

    # The scan

    def step(self, tick: Tick) -> None:
        if self._pause is not None and self._stands_still(*self._pause()):
            return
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

    def _stands_still(self, paused: Value, quality: Quality) -> bool:
        """A pause stops only the law. Once anything else has the output, the step is an ordinary one."""
        if not paused or quality is BAD or not self._decide():
            return False
        self._settled = False
        return True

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
        self._running, self._starts_from = True, self.out.value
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
            if wired.quality is BAD or self._ramps or not self._sp_low < wired.value < self._sp_high:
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

    # Parameters

    def retune(self, config: LoopConfigT) -> None:
        own = type(config).model_fields.keys() - LoopConfig.model_fields.keys()
        law_changed = any(getattr(config, key) != getattr(self.config, key) for key in own)
        limited = self._rate is not None or not self._low < self.out.value < self._high
        super().retune(config)
        self.out.value = clamp(self.out.value, self._low, self._high)
        self.sp.value = clamp(self.sp.value, self._sp_low, self._sp_high)
        self._drop_target_beyond_limits()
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

    def _drop_target_beyond_limits(self) -> None:
        """Otherwise, widening the limits later would resume a move that everyone has forgotten."""
        if self._manual_out is not None and not self._low <= self._manual_out <= self._high:
            self._manual_out = None

    # Restarts and edits

    def retain(self) -> dict[str, Any]:
        sp = None if self.sp.quality is BAD else self.sp.value
        out = self._starts_from if self.out.quality is BAD else self.out.value
        return {"sp": sp, "mode": self.mode.value, "out": out if self._running else None}

    def recall(self, kept: Mapping[str, Any]) -> None:
        self.take_edits(kept)
        self._has_entry = True
        if kept["out"] is not None:
            self._starts_from = kept["out"]
        if self.sp.quality is not BAD:
            self._running, self.working_sp.value = True, self.sp.value
            if self._upstream is not None:
                self._upstream.value, self._upstream.known = self.sp.value, True

    def restore(self, state: Mapping[str, Any]) -> None:
        """Recordings of 0.1 lack two of the keys."""
        super().restore(dict.fromkeys(("_starts_from", "_own_feedback"), self.out.value) | dict(state))

    @property
    def _own_feedback(self) -> float:
        """What its output last came to. Where something answers the loop, the wire keeps that."""
        return 0.0 if self._readers else self._feedback.value

    @_own_feedback.setter
    def _own_feedback(self, value: float) -> None:
        if not self._readers:
            self._feedback.value = value

    def start_in_manual(self, *, at_rest: bool) -> None:
        if at_rest:
            self._starts_from = None
        elif self.mode.value != MANUAL and self._readers:
            self._starts_from = self.config.initial
        if self.mode.value != MANUAL:
            self.context.report("warning", f"starts in manual, not {self.mode.value}, until it is commanded")
            self.take_edits({"mode": MANUAL})

    def take_edits(self, edits: Mapping[str, Any]) -> None:
        mode, sp = edits.get("mode", self.mode.value), edits.get("sp")
        self._has_entry = self.mode.value == MANUAL
        entries: dict[str, Value] = {"mode": AUTO if mode == CASCADE and self._wired_sp is None else mode}
        if sp is not None:
            entries["sp"] = clamp(sp, self._sp_low, self._sp_high)
            if entries["sp"] != sp:
                move = f"its set point of {sp:g} is now outside its limits, and moves to {entries['sp']:g}"
                self.context.report("warning", move)
        self.operate(entries)

    def resume(self, missed: Tick) -> None:
        self._merge_feedback()
        if self._feedback.known and self._feedback.value != self.out.value:
            self.out.value, self._manual_out = clamp(self._feedback.value, self._low, self._high), None
        self._drop_target_beyond_limits()
        self._stand_aside()
        self._aligned = self._settled = False
        self._feedforward_lost = self._feedforward_input is not None
        self._answer_upstream()
        if missed.slots and self._follows:
            self._catch_up(missed)

    def _catch_up(self, missed: Tick) -> None:
        """The plant has had the output that was found for all that time, and so must a model of it."""
        paused, quality = self._pause() if self._pause else (False, GOOD)
        if not paused or quality is BAD:
            found = self._feedback.value if self._feedback.known else self.out.value
            self.follow(found - self._feedforward, missed)
