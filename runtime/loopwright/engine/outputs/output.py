"""One output tag: how news from its device, a scan or a command changes its facts, and who is told."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from loopwright.core.block import Tick
from loopwright.core.durations import to_ns
from loopwright.core.events import Level
from loopwright.core.signals import BAD, GOOD, JUST_NOW, Feedback, Quality
from loopwright.core.upsets import Upset
from loopwright.engine.outputs.facts import DeviceFacts, OutputFacts, Setting
from loopwright.engine.outputs.policy import Policy
from loopwright.engine.outputs.precedence import (
    FORCE,
    HOLD,
    NO_VALUE,
    PERMISSIVE,
    REQUEST,
    RULES,
    TRIP,
    WAITING,
    Rule,
    deciding_rule,
)
from loopwright.plantfile.wiring import Wiring


class OutputReport(NamedTuple):
    """News of an output from its device."""

    tag: str
    quality: Quality
    """Bad while it cannot be written."""
    value: Setting | None = None
    """What the device has, if the scan must take up from there."""
    was_reset: bool = False
    """The device no longer has what was written to it, or cannot say."""


class Output(OutputFacts):
    def __init__(
        self, name: str, wiring: Wiring, policy: Policy, device: DeviceFacts, sent: dict["Output", Setting]
    ) -> None:
        """`sent` is shared by all outputs. It has the values that await their device's acknowledgement."""
        super().__init__(name, wiring, policy, device)
        self._reports, self._sent = wiring.reports, sent
        point = wiring.layout.outlets[name].output
        self._resolution = point.resolution if point else 0.0
        self.on_upset: list[Callable[[Upset, str], None]] = []
        """The motors that it belongs to hear of each upset here, whether or not the output waits."""
        self.feedback = wiring.feedback.get(name) or Feedback()
        self.feedback.value = self.safe or 0.0
        self.rule: Rule = HOLD
        """The one that decided it in the last scan."""
        self._short_low, self._short_high = self._limits
        self.tell_writer(held=False)

    @property
    def is_imposed(self) -> bool:
        return self.name in self.device.imposed

    @property
    def is_overridden(self) -> bool:
        is_gated = self.rule is PERMISSIVE and self.command is not None
        return self.forced is not None or self.is_imposed or is_gated

    @property
    def _off(self) -> Setting | None:
        """A switch that has no safe value can still be off."""
        return False if self.safe is None and self.is_switch else self.safe

    def report(self, level: Level, message: str) -> None:
        self._reports.append((level, self.name, message))

    # News from the device

    def take(self, report: OutputReport) -> None:
        self.leave_short_path()
        self.link = self.tag.quality = report.quality
        was, had, found = self.command, self.confirmed, report.value
        if report.was_reset and self.forced is not None:
            self.forced = None
            self.report("warning", "is no longer forced, because its device lost the value")
        if found is not None:
            self._sent.pop(self, None)
            self.confirmed = self.cast(found)
            if had not in (None, self.confirmed):
                self.feedback.moved_ns = JUST_NOW
        # An order to go safe stands, whatever the device has. Any other that failed is dropped.
        if not self.is_imposed and self.owed is None and (was is None or was != self.safe):
            self._take_up(report)
        # What cannot be read back is written again, unless it is an order to run.
        is_order = bool(self.motors) or (self.is_switch and self.safe is not None)
        is_lost = report.was_reset and (found is not None or is_order or self.is_imposed)
        if is_lost and {was, had} - {None, self.safe, found}:
            unknown = "it may have been lost in an outage"
            self.wait(Upset.LOSS, unknown if found is None else "its device lost it")
            lacks_permissive = found is None and not all(one.value for _, one, _ in self.gates)
            if not self.is_imposed and (lacks_permissive or (self.is_switch and not self.writer)):
                self.make_safe()  # to write it again might be a start
        if self._is_failed_stop():
            self.owed = self.safe
        if self.command is None:
            self.tag.quality = BAD
        # A loop tracks for one scan, so that it takes up from the value that was found.
        self.tell_writer(held=self.feedback.held or found is not None)

    def _is_failed_stop(self) -> bool:
        """An output that follows its inputs only passes through its safe value."""
        is_stop = self.command == self.safe is not None and self.confirmed != self.safe
        return is_stop and self.link is BAD and self.policy.behaviour != "follows"

    def _take_up(self, report: OutputReport) -> None:
        was, found = self.command, report.value
        if found is None:
            if was is None and not self.writer and self.safe is not None and report.quality is not BAD:
                self.make_safe(is_owed=False)
        elif self.position and not self.writer and self.cast(found) != found:
            # Outside its range, a shaft still waits to be asked.
            self.command, self.confirmed, self.tag.value = None, None, found
        else:
            self._order(found)
            self.parked |= (was is None or report.was_reset) and self.is_at_rest(found)
            if report.quality is BAD and not (report.was_reset or self.writer or was in (None, found)):
                self.report("warning", f"the order for {was:g} could not be written, and is dropped")

    def acknowledge(self, sent: Setting, last_slot_ns: int) -> None:
        """Before the blocks run. A write has been taken unless the device's last sample says otherwise."""
        if self.name in self.device.unconfirmed:
            last = self.device.unconfirmed[self.name]
            self.confirmed = self.confirmed if last is None else self.cast(last)
        elif self.link is GOOD:
            if self.confirmed not in (None, sent):  # after an overrun, it may have been written only just now
                self.feedback.moved_ns = max(self.feedback.moved_ns, last_slot_ns)
            self.confirmed = sent
            if sent == self.owed:
                self.owed = None

    def listen(self, tick: Tick) -> None:
        """Before the blocks run, tell the writer where a shaft really is, if it has not got there."""
        position, feedback = self.position, self.feedback
        if position is None or position.quality is BAD or self.command is None:
            return
        if not feedback.held or (feedback.failed and self.command != self.safe and not self.is_overridden):
            feedback.value = (
                position.value if abs(position.value - self.command) > self._resolution else self.command
            )

    # The scan

    def step(self, tick: Tick) -> None:
        request = self.request
        value = request.value
        if self.is_plain and request.quality is GOOD and self._short_low <= value <= self._short_high:
            for tripped, _ in self.holders:
                if tripped.value or tripped.quality is BAD:
                    break
            else:
                self.command = self.tag.value = value
                return
        self._decide(tick, to_ns(tick.dt))

    def update(self, tick: Tick) -> None:
        """After a slower task has solved the writer. Time is counted by `step`, on the fastest task."""
        self._decide(tick, 0)

    def leave_short_path(self) -> None:
        """That path keeps up neither the evidence nor the feedback."""
        if self.is_plain:
            self.confirmed, self.is_plain = self.evidence, False
            if self.command is not None and not self.position:
                self.feedback.value = self.command

    def _decide(self, tick: Tick, elapsed_ns: int) -> None:
        self.leave_short_path()
        wanted = self.wanted
        if self.writer and (wanted is None or self.bad_ns is not None):
            self.time_bad_request(
                None if wanted is not None else 0 if self.bad_ns is None else self.bad_ns + elapsed_ns
            )
        if self.waiting and self._is_no_longer_asked_for(wanted):
            self.waiting.clear()
        if wanted not in (None, self._off):
            self._refuse_late_start()
        rule = self.rule = deciding_rule(self)
        value = rule.value(self)
        self.parked = rule.parks or (self.parked and rule is not FORCE and wanted in (None, self.command))
        if value is not None:
            self._order(value)
        gate = self.gate() if rule is PERMISSIVE else None
        is_imposed = value is not None and (
            rule in (TRIP, NO_VALUE) or (rule is WAITING and value == self.safe and not self.waits_for_loop)
        )
        at_gate = gate is not None and value is not None and self.is_one_of(value, gate[1])
        (self.device.imposed.add if is_imposed or at_gate else self.device.imposed.discard)(self.name)
        self._await_device(is_imposed, tick.slot * to_ns(tick.period))

        if self.is_ideal:
            is_given = value is not None and rule is not REQUEST
            self.tag.quality = GOOD if is_given else BAD if wanted is None else self.request.quality
        elif self.command is not None:
            self.tag.quality = self.link
        self.tell_writer(held=self._holds_writer(rule))
        self._open_short_path()

    def _holds_writer(self, rule: Rule) -> bool:
        may_switch_off = self.safe is None and self.command is True
        return rule is not REQUEST and not (rule is WAITING and (self.waits_for_loop or may_switch_off))

    def _await_device(self, is_imposed: bool, now_ns: int) -> None:
        command, feedback = self.command, self.feedback
        if self.is_ideal:
            self.confirmed = command
        is_on_its_way = command != self.confirmed or self.name in self.device.unconfirmed
        if (is_on_its_way and self.confirmed is not None) or feedback.moved_ns > now_ns:
            feedback.moved_ns = now_ns
        if command is None or not is_on_its_way:
            self.owed = None
            self._sent.pop(self, None)
            return
        self._sent[self] = command
        # Nothing is switched on after its trip has ended.
        may_be_late = not self.is_switch or command in (self.safe, False)
        if (is_imposed and may_be_late) or self._is_failed_stop():
            self.owed = command
        elif self.rule is REQUEST:
            self.owed = None

    @property
    def _is_direct(self) -> bool:
        """The short path leaves the feedback to the writer, which keeps up only a single one."""
        request = self.request
        return request.port.kind is self.tag.port.kind and len(request.feedback) <= 1 and not self.gates

    def _bound_short_path(self) -> bool:
        """Gives whether it is shut to any change, because each order must be followed to the device."""
        if self.command is not None and (self.is_switch or self.motors):
            self._short_low = self._short_high = self.command
            return True
        is_parked = self.parked and self.command is not None  # its first move must end that
        self._short_low, self._short_high = (self.command or 0.0,) * 2 if is_parked else self._limits
        return False

    def _open_short_path(self) -> None:
        if self.rule is REQUEST and self.tag.quality is GOOD and self._is_direct and self.command is not None:
            self.is_plain = not self._bound_short_path() or self.is_confirmed
            if self.is_plain:
                self._sent.pop(self, None)

    def time_bad_request(self, bad_ns: int | None) -> None:
        had_none, self.bad_ns = self.has_no_value, bad_ns
        if self.has_no_value == had_none:
            return
        if had_none:
            self.report("info", f"{self.request.name} is usable again")
            return
        action = (
            "is to hold its last value" if self.safe is None else f"is to be at its safe value {self.safe:g}"
        )
        self.report("error", f"{action}, because {self.request.name} is bad")
        if self.command not in (None, self.safe):
            self.wait(Upset.BAD_VALUE, "its value went bad")

    def lose_writer(self) -> None:
        """Its block has faulted, so `bad_for` is not waited for."""
        self.leave_short_path()
        self.time_bad_request(self._bad_for_ns)

    def _refuse_late_start(self) -> None:
        """It is asked to be somewhere other than at its safe value."""
        if trip := self.trip():
            is_stopped = trip[1] != self.wanted and any(motor.out.value for motor in self.motors)
            if is_stopped and Upset.TRIP in self.policy.waits_after:
                self.waiting.setdefault(Upset.TRIP, f"{trip[0]} stopped it")
        elif (
            self.link is BAD
            and self.command == self._off
            and not (self.waiting or self.has_no_value or self.gate())
        ):
            self.wait(Upset.OUTAGE, "it could not be written when it was asked for")

    def _is_no_longer_asked_for(self, wanted: Setting | None) -> bool:
        """A condition that goes off and on again is as good as a command, if no block did that by itself."""
        if self.waits_for_loop:
            return not self.are_loops_in_manual
        off = self.command if self._off is None else self._off
        are_motors_idle = not any(motor.waiting or motor.is_in_service for motor in self.motors)
        is_by_itself = self.policy.acts_alone and self.waiting.keys() != {Upset.TRIP}
        return wanted is not None and wanted == off and are_motors_idle and not is_by_itself

    def _order(self, value: Setting) -> None:
        self.command = self.tag.value = self.feedback.value = self.cast(value)
        self.feedback.known = True

    def tell_writer(self, *, held: bool) -> None:
        """While writes succeed it is told its own value, and otherwise what the device last took."""
        feedback = self.feedback
        feedback.failed = self.link is BAD
        feedback.held = held or feedback.failed
        if feedback.failed and self.confirmed is not None:
            feedback.value = self.confirmed
        elif self.command is not None:
            feedback.value = self.command

    # Waits

    def wait(self, upset: Upset, cause: str) -> None:
        """Wait for a command, if its policy says so after this upset."""
        for tell_motor in self.on_upset:
            tell_motor(upset, cause)
        is_controlled = self.policy.behaviour == "tracks" and not self.are_loops_in_manual
        doubts_entries = upset is Upset.DOUBT and self.policy.has_entries
        if upset not in self.policy.waits_after or (is_controlled and not doubts_entries):
            return
        was_waiting = bool(self.waiting) and not self.waits_for_loop
        self.waiting.setdefault(upset, cause)
        self.leave_short_path()
        if self.waits_for_loop:
            return
        if self.safe is not None and not (self.position or self.trip()):
            self._order(self.safe)
        self.tell_writer(held=True)
        if not was_waiting:
            where = "where it is" if self.position or self.safe is None else "safe"
            self.report("error", f"stays {where}, because {cause}; command it afresh, or reset it")

    @property
    def is_held_back(self) -> bool:
        """It waits for a command, and that is news to an operator."""
        if self.waits_for_loop:  # as long as its loop agrees, the loop's mode says it all
            wanted, command = self.wanted, self.command
            is_overruled = wanted is not None and (command is None or not self.is_one_of(wanted, command))
            return self.rule is WAITING and is_overruled and not self.feedback.held
        return bool(self.waiting.keys() - ({Upset.TRIP} if self.rule is TRIP else set()))

    def release(self) -> None:
        """It has been commanded afresh."""
        self.leave_short_path()
        self.waiting.clear()
        self.tell_writer(held=deciding_rule(self) not in (REQUEST, HOLD))

    # Commands

    def enter(self, value: Setting) -> None:
        """For an output that no block writes."""
        self.leave_short_path()
        self._order(value)
        self.parked, self.tag.quality = False, self.link

    def force(self, value: Setting | None) -> None:
        """A force that ends without having reached the device is never written later."""
        self.leave_short_path()
        if value is None and self.rule is FORCE and not self.is_confirmed:
            before = self.safe if self.confirmed is None else self.confirmed
            if before is not None:
                self._order(before)
        self.forced = value

    def make_safe(self, *, is_owed: bool = True) -> None:
        self.leave_short_path()
        if self.safe is not None and not self.position:
            self._order(self.safe)
            self.parked = True
            if is_owed and not self.is_confirmed:
                self.owed = self.safe

    def final_value(self) -> Setting | None:
        """What to leave in the device on stopping. None means whatever is there."""
        trip = self.trip()
        return trip[1] if trip else self.safe

    # Starting

    def assume(self, value: Setting) -> None:
        """In a simulation, the value that the plant is at rest with."""
        self.tag.value = self.feedback.value = self.cast(value)
        self.tag.quality = GOOD
        if self.writer is None or not self.request.port.tracks:
            self.command = self.confirmed = self.tag.value

    def preview(self) -> None:
        """While starting, show the tag's readers its writer's value, if the device's own is unknown."""
        if self.command is None and self.link is not BAD and self.writer and self.request.usable():
            self.tag.value, self.tag.quality = self.cast(self.request.value), self.request.quality

    def snapshot(self) -> dict[str, Any]:
        more = {"rule": self.rule.name, "imposed": self.is_imposed, "sent": self._sent.get(self)}
        return super().snapshot() | more | {"is_plain": self.is_plain}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self.rule = next(rule for rule in RULES if rule.name == state["rule"])
        (self.device.imposed.add if state["imposed"] else self.device.imposed.discard)(self.name)
        self._sent.pop(self, None)
        if state["sent"] is not None:
            self._sent[self] = state["sent"]
        self.is_plain = state["is_plain"] and self._is_direct and self.command is not None
        self._bound_short_path()
