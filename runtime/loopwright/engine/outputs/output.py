"""Arbitration: what an output tag is to be, and what its writer is told about that.

Precedence: a tripped interlock, the safe state, a missing permissive, a force, the writer.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Final, NamedTuple

from loopwright.blocks.routing.selector import Selector
from loopwright.blocks.routing.split_range import SplitRange
from loopwright.core.block import Tick
from loopwright.core.durations import to_ns
from loopwright.core.events import Level
from loopwright.core.signals import BAD, GOOD, HUGE, Feedback, Kind, Quality, clamp
from loopwright.plantfile.dataflow import is_loop
from loopwright.plantfile.wiring import Wiring

_STATE: Final = (
    "command",
    "forced",
    "writer_faulted",
    "stopped",
    "_stopped_at",
    "_before_force",
    "_parked",
    "_bad_ns",
    "gone_safe",
    "free",
    "link",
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


def _follows_entries(wiring: Wiring, tag: str, behind: Sequence[str]) -> bool:
    """Whether what an operator entered can move the output while every loop is in manual."""
    layout = wiring.layout
    blocks = [layout.entries[name] for name in behind if not is_loop(layout, name)]
    is_tracked = len(blocks) < len(behind) and layout.outlets[tag].source in wiring.tracked
    if is_tracked and not any(one.cls is Selector for one in blocks):
        return False  # the loop takes up from what is there, which only a selector can overrule
    return any(isinstance(one.values.get(key), float | bool) for one in blocks for key in one.cls.operated)


class Arbiter:
    # What the short path reads lies together, which a plant too large for the processor's cache needs.
    __slots__ = ("__dict__", "_high", "_interlocks", "_low", "_request", "command", "free", "tag")

    def __init__(
        self, tag: str, wiring: Wiring, imposed: set[str], resume: bool, behind: Sequence[str]
    ) -> None:
        """`behind` are the blocks that decide it."""
        outlet, entries = wiring.layout.outlets[tag], wiring.layout.entries
        output = outlet.output
        self.tag = wiring.signals[tag]
        self.writer = outlet.writer
        self._reports = wiring.reports
        self._imposed = imposed  # shared by the outputs of one device
        self.is_ideal = output is None
        self._is_switch = self.tag.port.kind is Kind.SWITCH
        self.safe = output.safe if output else None
        self._low, self._high = output.limits if output else (-HUGE, HUGE)
        self._bad_for_ns = to_ns(output.bad_for) if output else 0
        holders = wiring.layout.holders(tag)
        self._interlocks = tuple((wiring.signals[f"{name}.tripped"], value) for name, value in holders)
        self._gates = [
            (name, wiring.signals[f"{name}.permitted"], value)
            for name, value in holders
            if entries[name].config.permissives
        ]
        # What blocks ask for that read nothing of the plant is an entry of the past, however long ago.
        reads = (read.name.partition(".")[0] for name in behind for _, read in entries[name].reads)
        self.remembered = bool(behind) and all(owner in behind for owner in reads)
        self.remembered &= not any(is_loop(wiring.layout, name) for name in behind)
        mixed = not (self._is_switch or self.remembered) and _follows_entries(wiring, tag, behind)
        self._shared = bool(self.writer and entries[self.writer].cls is SplitRange and not self._is_switch)
        # Where the request can change with nobody asking, only a command frees a stopped output.
        self._strict = any(entries[name].cls.acts_alone for name in behind)
        self._strict |= mixed or self._shared or (self.remembered and len(behind) > 1)
        self.position = wiring.signals[output.position] if output and output.position else None
        can_wait = self.safe is not None or self.position is not None
        self._can_wait = (self._is_switch or self.remembered) and can_wait
        self._latches = self._can_wait and not resume
        self.remembered |= mixed  # but it waits only after `doubt_entries`
        self._resolution = output.resolution if output else 0.0
        # An output that no block writes is its own request: it stays where it was last put.
        self._request = wiring.signals[outlet.source] if self.writer else self.tag
        # The short path leaves the feedback to the writer, which keeps up only a single one.
        self._simple = (
            self._request.port.kind is self.tag.port.kind
            and len(self._request.feedback) <= 1
            and not self._gates
        )
        self.feedback = wiring.feedback.get(tag) or Feedback()
        self.feedback.value = self.safe or 0.0

        nothing = (self._low, 0.0) if self._low > -HUGE else (0.0,)
        self.resting = tuple(self._cast(rest) for rest in (self.safe, *nothing) if rest is not None)
        self._device = wiring.layout.devices.get(wiring.layout.owner(tag))

        self.command: float | bool | None = None
        """What to write. None while nothing is known that may be written."""
        self.forced: float | bool | None = None
        self.writer_faulted = False
        self.stopped = False
        """A fault switched this output to safe, and it waits for a new command."""
        self._stopped_at: float | bool | None = None  # the request that is not to be obeyed
        self._before_force: float | bool | None = None
        self._parked = False  # a trip, the safe state or a reset put it where it is, so a move is a start
        self._bad_ns: int | None = None
        self.gone_safe = False
        self.free = False  # nothing but a trip or a bad request can stand between request and command
        self.link = GOOD if self.is_ideal else BAD
        self._tell(held=False)

    def assume(self, value: float | bool) -> None:
        """In a simulation, the value that the plant is at rest with."""
        self.tag.value = self.feedback.value = self._cast(value)
        self.tag.quality = GOOD
        if self.writer is None or not self._request.port.tracks:
            self.command = self.tag.value

    def catch_up(self) -> None:
        """The short path leaves the feedback to the writer, and only one that relies on it keeps it up."""
        if self.command is not None and not (self.feedback.held or self.position):
            self.feedback.value = self.command

    def take(self, report: OutputReport) -> None:
        self.catch_up()
        self.link = self.tag.quality = report.quality
        was, found = self.command, report.value
        if report.was_reset and self.forced is not None:
            self.forced = None
            self._report("warning", "is no longer forced, because its device lost the value")
        # An order to go safe stands, whatever the device has. Any other that failed is dropped.
        if self.tag.name not in self._imposed and (was is None or was != self.safe):
            if found is not None and self.position and not self.writer and self._cast(found) != found:
                self.command, self.tag.value = (
                    None,
                    found,
                )  # outside its range, a shaft still waits to be asked
            elif found is not None:
                self._apply(found)
                self._parked |= (was is None or report.was_reset) and self.is_at_rest(found)
                if report.quality is BAD and not (report.was_reset or self.writer or was in (None, found)):
                    self._report("warning", f"the order for {was:g} could not be written, and is dropped")
            elif was is None and self.writer is None and self.safe is not None and report.quality is not BAD:
                self._park(self.safe)
        unknown = found is None and not self._is_switch
        if report.was_reset and self._latches and was not in (None, self.safe, found) and not unknown:
            self._stop("its device lost it")
        if self.command is None:
            self.tag.quality = BAD
        # A loop tracks for one scan, so that it takes up from the value that was found.
        self._tell(held=self.feedback.held or report.value is not None)
        self.free = False

    def settle_at_start(self) -> None:
        """Nothing has been solved yet, so there is nothing to track away from."""
        self._tell(held=self.writer_faulted)

    def preview(self) -> None:
        """While starting, show the tag's readers its writer's value, if the device's own is unknown."""
        if self.command is None and self.link is not BAD and self.writer and self._request.usable():
            self.tag.value, self.tag.quality = self._cast(self._request.value), self._request.quality

    def listen(self, tick: Tick) -> None:
        """Before the blocks run, tell the writer where the actuator really is, if it has not got there."""
        position, feedback = self.position, self.feedback
        if position is None or position.quality is BAD or self.command is None:
            return
        if not feedback.held or (feedback.failed and self.command != self.safe and not self.is_overridden):
            feedback.value = (
                position.value if abs(position.value - self.command) > self._resolution else self.command
            )

    @property
    def is_overridden(self) -> bool:
        return self.forced is not None or self.tag.name in self._imposed

    @property
    def owes_safe(self) -> bool:
        """It has been ordered safe, and its device may not have taken that."""
        return self.safe is not None and self.command == self.safe and self.link is not GOOD

    def step(self, tick: Tick) -> None:
        request = self._request
        value = request.value
        if self.free and request.quality is GOOD and self._low <= value <= self._high:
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
        if self.stopped and self._stopped_at is None:
            self._stopped_at = wanted
        if self.stopped and not self._strict and wanted not in (None, self._stopped_at):
            self.stopped = False
        override = self._trip_value()
        if self.link is BAD and self._latches and override is None and self._would_start(wanted):
            self._stop("it could not be written when it was asked for")

        in_safe_state = self.gone_safe or self.stopped
        if override is None and (self.gone_safe or (self.stopped and not self.position)):
            override = self.safe
        barred = in_safe_state or override is not None
        if not barred and (gate := self._gate()):
            barred, override = True, self._behind_gate(gate[1], wanted)
        (self._imposed.discard if override is None else self._imposed.add)(self.tag.name)
        if not barred:
            override = self.forced
        self._parked = barred or (self._parked and override is None and wanted in (None, self.command))
        if override is not None:
            self._apply(override)
        elif usable and not barred and (self.link is not BAD or self.command is not None):
            self._apply(request.value)
        if self.is_ideal:
            self.tag.quality = GOOD if override is not None else request.quality if usable else BAD
        elif self.command is not None:
            self.tag.quality = self.link
        self._tell(held=override is not None or barred or not usable)
        self.free = not self.feedback.held and self.tag.quality is GOOD and self._simple

    def _would_start(self, wanted: float | bool | None) -> bool:
        if self.safe is None or self.command != self.safe or self.stopped or self.gone_safe or self._gate():
            return False
        return (True if self.feedback.waiting else wanted) not in (None, self.safe)

    def _watch_writer(self) -> None:
        gone = self.writer_faulted or (self._bad_ns is not None and self._bad_ns >= self._bad_for_ns)
        if gone == self.gone_safe or self.is_ideal:
            return
        self.gone_safe = gone
        if not gone:
            self._report("info", f"{self._request.name} is usable again")
            return
        action = "holding its last value" if self.safe is None else f"at its safe value {self.safe:g}"
        self._report("error", f"{action}, because {self._request.name} is bad")
        if self._latches and self._is_switch and self.command not in (None, self.safe):
            self._stop("its value went bad")

    def _stop(self, cause: str) -> None:
        self.stopped = True
        self._stopped_at = not self.safe if self._is_switch else None
        if not self.position:  # for a shaft, going safe would itself be a move that nobody asked for
            self.command = self.tag.value = self.safe
        where = "where it is" if self.position else "safe"
        self._report("error", f"stays {where}, because {cause}; command it afresh, or reset it")

    def _trip_value(self) -> float | bool | None:
        for tripped, value in self._interlocks:
            if tripped.value or tripped.quality is BAD:
                return value
        return None

    def _gate(self) -> tuple[str, float | bool] | None:
        """The interlock whose permissives keep it from starting, and its value."""
        for name, permitted, value in self._gates:
            if (not permitted.value or permitted.quality is BAD) and (
                self.command is None
                or (self._parked and not self._is_switch)
                or self._is_one_of(self.command, value)
            ):
                return name, value
        return None

    def _behind_gate(self, stopped: float | bool, wanted: float | bool | None) -> float | bool | None:
        """It stays where it is, or goes to the interlock's value if asked, or if nobody knows where it is."""
        if self.command is None:
            return None if self.link is BAD or self.position else stopped
        return stopped if wanted == stopped else self.command

    def _is_one_of(self, value: float | bool, *others: float | bool) -> bool:
        """As far as the device can tell them apart."""
        if self._device is None:
            return value in others
        level, *levels = (self._device.quantise(self.tag.name, self._cast(one)) for one in (value, *others))
        return level in levels

    def _park(self, value: float | bool) -> None:
        self._apply(value)
        self._parked = True

    def _cast(self, value: float | bool) -> float | bool:
        return bool(value) if self._is_switch else clamp(float(value), self._low, self._high)

    def _apply(self, value: float | bool) -> None:
        self.command = self.tag.value = self.feedback.value = self._cast(value)
        self.feedback.known = True

    def _tell(self, *, held: bool) -> None:
        self.feedback.failed = self.link is BAD
        self.feedback.held = held or self.feedback.failed
        self.feedback.stopped = self.stopped

    def _report(self, level: Level, message: str) -> None:
        self._reports.append((level, self.tag.name, message))

    # Commands

    def why_not_free(self, value: float | bool) -> str | None:
        """Why an operator's value would not reach the output now."""
        if self._trip_value() is not None:
            return "a tripped interlock holds it"
        if (gate := self._gate()) and value not in (self.command, gate[1]):
            return f"a permissive of {gate[0]} is missing"
        if self.forced is not None:
            return "it is forced"
        return "it cannot be written now" if self.link is BAD else None

    def enter(self, value: float | bool) -> None:
        self._apply(value)
        self.stopped = self._parked = False
        self.tag.quality = self.link

    def release(self) -> None:
        """It has been commanded afresh."""
        self.stopped = self.feedback.stopped = False
        if self._trip_value() is None and self.forced is None and not (self.gone_safe or self._gate()):
            self._tell(held=False)

    def make_safe(self) -> None:
        if self.safe is not None and not self.position:
            self._park(self.safe)
            self.free = False

    def disown(self, *, was_forced: bool) -> None:
        """On taking over: what the device has came from a force or an interlock, and is nobody's order."""
        if was_forced and (self._is_switch or self.writer is None):
            self.make_safe()
        if self._is_switch:
            self._tell(held=True)

    def doubt_entries(self) -> None:
        """They may be old or lost. A number worked out from entries and inputs then counts as an entry."""
        self._can_wait |= self.remembered and (self.safe is not None or self.position is not None)

    def await_command(self, cause: str) -> None:
        """If it is at rest, or cannot be found. A loop waits in manual instead."""
        if (
            self._can_wait
            and self.writer
            and (self.command is None or self.position or self.is_at_rest(self.command))
        ):
            if not self.stopped:
                self._stop(cause)
            self._tell(held=True)

    def decline_share(self, cause: str) -> None:
        """Once started: the outputs of a split range may rest where no output of its loop would have them."""
        if not self._shared or self.stopped or self.safe is None or not self._request.usable():
            return
        found = self.safe if self.command is None else self.command
        if self.is_at_rest(found) and not self._is_one_of(found, self._request.value):
            self._stop(cause)
            self._tell(held=True)

    def is_at_rest(self, value: float | bool | None) -> bool:
        """Whether the value is the safe one, or the nothing that a device has after a reset."""
        return value is not None and self._is_one_of(value, *self.resting)

    def tripped_by(self) -> list[str]:
        return [tripped.name.partition(".")[0] for tripped, _ in self._interlocks if tripped.value]

    def force(self, value: float | bool | None) -> None:
        """An output that no block writes stays as the force left it, unless it was safe before."""
        if self.forced is None:
            self._before_force = self.command
        elif (
            value is None
            and self.writer is None
            and self.safe is not None
            and self._before_force == self.safe
        ):
            self._apply(self.safe)
        self.forced, self.free = value, False

    def set_writer_faulted(self, faulted: bool) -> None:
        self.writer_faulted, self.free = faulted, False

    def final_value(self) -> float | bool | None:
        """What to leave in the device on stopping. None means whatever is there."""
        tripped = self._trip_value()
        return self.safe if tripped is None else tripped

    def snapshot(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _STATE} | {"imposed": self.tag.name in self._imposed}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name in _STATE:
            setattr(self, name, state[name])
        self.link = Quality(self.link)
        (self._imposed.add if state["imposed"] else self._imposed.discard)(self.tag.name)
