"""The modes of a loop: who has its output, where its set point comes from, and what it tells an outer loop.

The actual mode is the first of these that applies:

    tracking   what the output feeds is not listening (interlock, safe state, force, a write that fails,
               an inner loop out of cascade), or the `track` condition holds
    manual     the target mode is manual, or the measurement is bad
    `shed_to`  the target mode is cascade, and the wired set point is bad
    auto       the target mode is auto
    cascade    otherwise

Each change of actual mode aligns the law with the present output before the law next acts.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, TypeVar

from loopwright.blocks.loop_config import PORTS, LoopConfig
from loopwright.blocks.relay import UNLIMITED
from loopwright.core.block import Block
from loopwright.core.component import Context, Refused
from loopwright.core.config import ConfigError, Ref
from loopwright.core.diagnosis import Diagnosis
from loopwright.core.reasons import Reason, reading
from loopwright.core.roles import AUTO, CASCADE, MANUAL, TRACKING
from loopwright.core.signals import BAD, GOOD, Feedback, Port, Value, clamp, closest_reader, common_limits

LoopConfigT = TypeVar("LoopConfigT", bound=LoopConfig)


class Modes(Block[LoopConfigT]):
    state: ClassVar[tuple[str, ...]] = (
        "_aligned",
        "_fault",
        "_limited",
        "_manual_out",
        "_running",
        "_settled",
        "_shedding",
    )
    # What every step touches. A loop has too many attributes for Python to keep them compactly unasked.
    __slots__ = (
        *(
            "pv",
            "sp",
            "working_sp",
            "out",
            "mode",
            "config",
            "_measured",
            "_feedback",
            "_upstream",
            "_wired_sp",
        ),
        *("_settled", "_limited", "_low", "_high", "_sp_low", "_sp_high"),
    )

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
        if self._upstream is not None:
            self._upstream.drifts = bool(config.sp_tracks_pv)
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

        self._check_config()
        self.mode.value, self.mode.quality = config.mode, GOOD
        if isinstance(config.sp, float):
            self.sp.value, self.sp.quality = config.sp, GOOD

    def _output_limits(self, config: LoopConfig) -> tuple[float, float]:
        return common_limits(self._readers, config.limits or UNLIMITED)

    def _sp_limits(self, config: LoopConfig) -> tuple[float, float]:
        return config.sp_limits or self.range or UNLIMITED

    def bounds(self) -> dict[str, tuple[float, float]]:
        """The limits in force on `sp` and `out`."""
        return {"sp": self._sp_limits(self.config), "out": self._output_limits(self.config)}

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
        self._low, self._high = self._output_limits(self.config)
        self._sp_low, self._sp_high = self._sp_limits(self.config)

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
            tracked = self.tracked_value(target, sheds=not pv_usable and config.on_bad is not None)
        if target != MANUAL:
            if not pv_usable:
                actual, fault = MANUAL, f"its measurement {config.pv} is bad"
                self._shedding = config.on_bad is not None
            elif feedback.failed:
                fault = "its output cannot be written"
            elif target == CASCADE and self._wired_sp is not None and not self._wired_sp.usable():
                actual, fault = config.shed_to, f"its wired set point {config.sp} is bad"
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

    def tracked_value(self, target: str, *, sheds: bool = False) -> float | None:
        """What `track` makes the output in this mode, or None if it does not act."""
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
            self.context.report("info", self._after_fault())
        elif self.config.resume:
            self.context.report("warning", f"out of {self.mode.value} while {fault}")
        else:
            self.context.report("warning", f"put in {fallback} because {fault}")
            self.mode.value, fault = fallback, ""
        self._fault = fault

    def _after_fault(self) -> str:
        mode = self.mode.value
        if held := next(self._why_not_in_charge(mode), None):
            return f"its fault has ended, but {held.text}"
        if self._feedback.held:
            return f"its fault has ended; it tracks until its output is taken again, and is then in {mode}"
        return f"in {mode}; no fault holds it back now"

    # Reasons

    def explain(self, port: str) -> Iterator[Reason]:
        name, mode, config = self.context.name, self.mode.value, self.config
        held = list(self._why_not_in_charge(mode))
        faults = list(self._explain_faults()) if mode != MANUAL else []
        yield from (
            held + faults if self._feedback.held or self.tracked_value(mode) is not None else faults + held
        )
        if mode == MANUAL:
            target, control = self.manual_target, CASCADE if self._wired_sp else AUTO
            text = f"{name} is in manual, with its output at {reading(self.out)}"
            text += f" on its way to {target:g}" if target not in (None, self.out.value) else ""
            yield Reason(name, text, f"for control: loopwright set {name}.mode {control}")
        elif not (held or faults):
            text = f"{name} is in {mode}, with {config.pv} at {reading(self._measured)}"
            text += f" and its set point at {reading(self.sp)}"
            for word, limit in (("low", self._low), ("high", self._high)):
                text += f"; its output is at its {word} limit" * (self.out.value == limit)
            sources = [self._wired_sp] if self._wired_sp is not None and mode == CASCADE else []
            sources += [self._measured] * (self._measured.quality is not GOOD)
            yield Reason(name, text, causes=tuple(one.name for one in sources))

    def _why_not_in_charge(self, mode: str) -> Iterator[Reason]:
        """What has its output, other than an operator or a fault of its own inputs."""
        name, context, track = self.context.name, self.context, self.config.track
        for place, reason in enumerate(context.explainer().downstream(name)):
            yield reason.leading_to(f"{name} is tracking") if self._feedback.held and not place else reason
        if track is not None and self.tracked_value(mode) is not None:
            found, source = Diagnosis(track.when, context), self._track_input
            text = (
                f"{name} is tracking {track.value if source else f'{track.value:g}'}, because {found.parts()}"
            )
            if found.is_bad or (source is not None and not source.usable()):
                why = found.parts() if found.is_bad else f"{track.value} is bad"
                text = f"{name} is tracking, and holds its output, because {why}"
            yield Reason(
                name, text, causes=(*found.causes, *([source.name] if source else [])), kind="obstacle"
            )
        elif self.config.pause is not None and mode != MANUAL:
            found = Diagnosis(self.config.pause, context)
            if found.holds:
                yield Reason(name, f"{name} is paused, because {found.parts()}", "", found.causes, "obstacle")

    def _explain_faults(self) -> Iterator[Reason]:
        name, mode, wired = self.context.name, self.mode.value, self._wired_sp
        for what, signal in (
            ("measurement", self._measured),
            ("wired set point", wired if mode == CASCADE else None),
        ):
            if signal is not None and not signal.usable():
                text = f"{name} is out of {mode}, because its {what} {signal.name} is bad"
                yield Reason(name, text, causes=(signal.name,), kind="obstacle")

    @property
    def manual_target(self) -> float | None:
        return None if self._shedding else self._manual_out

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
        if "out" in entries and (self._feedback.held or self.tracked_value(MANUAL) is not None):
            raise Refused(
                str(next(self._why_not_in_charge(MANUAL), f"{name} is tracking for this scan; try again"))
            )
        for port, (low, high) in (("sp", self._sp_limits(config)), ("out", limits)):
            if port in entries and not low <= float(entries[port]) <= high:
                raise Refused(f"{name}.{port} must be within {low:g} to {high:g}")

    def enter(self, entries: Mapping[str, Value]) -> None:
        self.operate(entries)

    def operate(self, entries: Mapping[str, Value]) -> None:
        if entries.get("mode", self.mode.value) != self.mode.value:
            self._manual_out, self._fault, self._aligned, self._shedding = None, "", False, False
        if "out" in entries:
            self._manual_out, self._shedding = float(entries["out"]), False
        super().enter({port: value for port, value in entries.items() if port != "out"})
        self._settled = False
