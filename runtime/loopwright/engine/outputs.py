"""Arbitration: what an output tag is to be, and what its writer is told about that.

Precedence: a tripped interlock, the safe state, a force, the writing block or the operator.
"""

from collections.abc import Mapping
from typing import Any, Final, NamedTuple

from loopwright.core.block import Tick
from loopwright.core.durations import to_ns
from loopwright.core.events import Level
from loopwright.core.signals import BAD, GOOD, HUGE, Feedback, Kind, Quality, clamp
from loopwright.plantfile.wiring import Wiring

_STATE: Final = (
    "command",
    "forced",
    "writer_faulted",
    "stopped",
    "_stopped_at",
    "_before_force",
    "_bad_ns",
    "_gone_safe",
    "_free",
    "_link",
)


class OutputReport(NamedTuple):
    """News of an output from its device."""

    tag: str
    quality: Quality
    """Bad while it cannot be written."""
    value: float | bool | None = None
    """What the device has, if the scan must take up from there."""
    was_reset: bool = False
    """The device no longer has what was written to it, or cannot say."""


class Arbiter:
    def __init__(self, tag: str, wiring: Wiring, imposed: set[str], resume: bool) -> None:
        outlet = wiring.layout.outlets[tag]
        output = outlet.output
        self.tag = wiring.signals[tag]
        self.writer = outlet.writer
        self._reports = wiring.reports
        self._imposed = imposed  # shared by the outputs of one device
        self._ideal = output is None
        self._is_switch = self.tag.port.kind is Kind.SWITCH
        self._safe = output.safe if output else None
        self._low, self._high = output.limits if output else (-HUGE, HUGE)
        self._bad_for_ns = to_ns(output.bad_for) if output else 0
        self._interlocks = [
            (wiring.signals[f"{name}.tripped"], value) for name, value in outlet.interlocks.items()
        ]
        # What a block that reads nothing asks for is an entry of the past, however long ago it was made.
        remembered = self.writer is not None and not wiring.layout.entries[self.writer].reads
        self.position = wiring.signals[output.position] if output and output.position else None
        can_wait = self._safe is not None or self.position is not None
        self._latches = (self._is_switch or remembered) and can_wait and not resume
        self._resolution = output.resolution if output else 0.0
        # An output that no block writes is its own request: it stays where it was last put.
        self._request = wiring.signals[outlet.source] if self.writer else self.tag
        # The short path leaves the feedback to the writer, which keeps up only a single one.
        self._simple = self._request.port.kind is self.tag.port.kind and len(self._request.feedback) <= 1
        self._feedback = wiring.feedback.get(tag) or Feedback()
        self._feedback.value = self._safe or 0.0

        self.command: float | bool | None = None
        """What to write. None while nothing is known that may be written."""
        self.forced: float | bool | None = None
        self.writer_faulted = False
        self.stopped = False
        """A fault switched this output to safe, and it waits for a new command."""
        self._stopped_at: float | bool | None = None  # the request that is not to be obeyed
        self._before_force: float | bool | None = None
        self._bad_ns: int | None = None
        self._gone_safe = False
        self._free = False  # nothing but a trip or a bad request can stand between request and command
        self._link = GOOD if self._ideal else BAD
        self._tell(held=False)

    def assume(self, value: float | bool) -> None:
        """In a simulation, the value that the plant is at rest with."""
        self.tag.value = self._feedback.value = self._cast(value)
        self.tag.quality = GOOD
        if self.writer is None or not self._request.port.tracks:
            self.command = self.tag.value

    def take(self, report: OutputReport) -> None:
        self._link = self.tag.quality = report.quality
        was, found = self.command, report.value
        if report.was_reset and self.forced is not None:
            self.forced = None
            self._report("warning", "is no longer forced, because its device lost the value")
        # An order to go safe stands, whatever the device has. Any other that failed is dropped.
        if self.tag.name not in self._imposed and (was is None or was != self._safe):
            if found is not None and self.position and not self.writer and self._cast(found) != found:
                self.command, self.tag.value = (
                    None,
                    found,
                )  # outside its range, a shaft still waits to be asked
            elif found is not None:
                self._apply(found)
                if report.quality is BAD and not (report.was_reset or self.writer or was in (None, found)):
                    self._report("warning", f"the order for {was:g} could not be written, and is dropped")
            elif was is None and self.writer is None and self._safe is not None and report.quality is not BAD:
                self._apply(self._safe)
        unknown = found is None and not self._is_switch
        if report.was_reset and self._latches and was not in (None, self._safe, found) and not unknown:
            self._stop("its device lost it")
        if self.command is None:
            self.tag.quality = BAD
        # A loop tracks for one scan, so that it takes up from the value that was found.
        self._tell(held=self._feedback.held or report.value is not None)
        self._free = False

    def settle_at_start(self) -> None:
        """Nothing has been solved yet, so there is nothing to track away from."""
        self._tell(held=False)

    def preview(self) -> None:
        """While starting, show the tag's readers its writer's value, if the device's own is unknown."""
        if self.command is None and self._link is not BAD and self.writer and self._request.usable():
            self.tag.value, self.tag.quality = self._cast(self._request.value), self._request.quality

    def listen(self, tick: Tick) -> None:
        """Before the blocks run, tell the writer where the actuator really is, if it has not got there."""
        position, feedback = self.position, self._feedback
        if position is None or position.quality is BAD or self.command is None:
            return
        if not feedback.held or (feedback.failed and self.command != self._safe and not self.is_overridden):
            feedback.value = (
                position.value if abs(position.value - self.command) > self._resolution else self.command
            )

    @property
    def is_overridden(self) -> bool:
        return self.forced is not None or self.tag.name in self._imposed

    def step(self, tick: Tick) -> None:
        request = self._request
        value = request.value
        if self._free and request.quality is GOOD and self._low <= value <= self._high:
            for tripped, _ in self._interlocks:
                if tripped.value or tripped.quality is BAD:
                    break
            else:
                self.command = self.tag.value = value
                return
        self._arbitrate(to_ns(tick.dt))

    def update(self, tick: Tick) -> None:
        """After a slower task has solved the writer. Time is counted by `step`, on the fastest task."""
        self._arbitrate(0)

    def _arbitrate(self, elapsed_ns: int) -> None:
        request = self._request
        usable = request.usable() if self.writer else self.command is not None
        if usable or self.writer is None:
            self._bad_ns = None
        else:
            self._bad_ns = 0 if self._bad_ns is None else self._bad_ns + elapsed_ns
        self._watch_writer()
        wanted = self._cast(request.value) if usable else None
        if self.stopped and wanted not in (None, self._stopped_at):
            self.stopped = False
        at_rest = self._safe is not None and self.command == self._safe and self.tag.name not in self._imposed
        starting = at_rest and wanted not in (None, self._safe)
        if starting and self._link is BAD and self._latches and not self.stopped:
            self._stop("it could not be written when it was asked for")

        override = self._trip_value()
        in_safe_state = self._gone_safe or self.stopped
        if override is None and (self._gone_safe or (self.stopped and not self.position)):
            override = self._safe
        (self._imposed.discard if override is None else self._imposed.add)(self.tag.name)
        if override is None and not in_safe_state:
            override = self.forced
        if override is not None:
            self._apply(override)
        elif usable and not in_safe_state and (self._link is not BAD or self.command is not None):
            self._apply(request.value)
        if self._ideal:
            self.tag.quality = GOOD if override is not None else request.quality if usable else BAD
        elif self.command is not None:
            self.tag.quality = self._link
        self._tell(held=override is not None or in_safe_state or not usable)
        self._free = not self._feedback.held and self.tag.quality is GOOD and self._simple

    def _watch_writer(self) -> None:
        gone = self.writer_faulted or (self._bad_ns is not None and self._bad_ns >= self._bad_for_ns)
        if gone == self._gone_safe or self._ideal:
            return
        self._gone_safe = gone
        if not gone:
            self._report("info", f"{self._request.name} is usable again")
            return
        action = "holding its last value" if self._safe is None else f"at its safe value {self._safe:g}"
        self._report("error", f"{action}, because {self._request.name} is bad")
        if self._latches and self._is_switch and self.command not in (None, self._safe):
            self._stop("its value went bad")

    def _stop(self, cause: str) -> None:
        self.stopped = True
        self._stopped_at = not self._safe if self._is_switch else self._cast(self._request.value)
        if not self.position:  # for a shaft, going safe would itself be a move that nobody asked for
            self.command = self.tag.value = self._safe
        where = "where it is" if self.position else "safe"
        self._report("error", f"stays {where}, because {cause}; command it afresh, or reset it")

    def _trip_value(self) -> float | bool | None:
        for tripped, value in self._interlocks:
            if tripped.value or tripped.quality is BAD:
                return value
        return None

    def _cast(self, value: float | bool) -> float | bool:
        return bool(value) if self._is_switch else clamp(float(value), self._low, self._high)

    def _apply(self, value: float | bool) -> None:
        self.command = self.tag.value = self._feedback.value = self._cast(value)
        self._feedback.known = True

    def _tell(self, *, held: bool) -> None:
        self._feedback.failed = self._link is BAD
        self._feedback.held = held or self._feedback.failed

    def _report(self, level: Level, message: str) -> None:
        self._reports.append((level, self.tag.name, message))

    # Commands

    def why_not_free(self) -> str | None:
        """Why an operator's value would not reach the output now."""
        if self._trip_value() is not None:
            return "a tripped interlock holds it"
        if self.forced is not None:
            return "it is forced"
        return "it cannot be written now" if self._link is BAD else None

    def enter(self, value: float | bool) -> None:
        self._apply(value)
        self.stopped = False
        self.tag.quality = self._link

    def force(self, value: float | bool | None) -> None:
        """An output that no block writes stays as the force left it, unless it was safe before."""
        if self.forced is None:
            self._before_force = self.command
        elif (
            value is None
            and self.writer is None
            and self._safe is not None
            and self._before_force == self._safe
        ):
            self._apply(self._safe)
        self.forced, self._free = value, False

    def set_writer_faulted(self, faulted: bool) -> None:
        self.writer_faulted, self._free = faulted, False

    def final_value(self) -> float | bool | None:
        """What to leave in the device on stopping. None means whatever is there."""
        tripped = self._trip_value()
        return self._safe if tripped is None else tripped

    def snapshot(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _STATE} | {"imposed": self.tag.name in self._imposed}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name in _STATE:
            setattr(self, name, state[name])
        self._link = Quality(self._link)
        (self._imposed.add if state["imposed"] else self._imposed.discard)(self.tag.name)
