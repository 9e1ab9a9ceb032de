"""After a device's reset or a safe stop, a waiting output stays put whatever else overlaps."""

from dataclasses import dataclass
from typing import Any, Final

from loopwright.core.expressions import Formula
from loopwright.core.signals import BAD
from loopwright.engine.scan.commands import Command
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Outcome
from loopwright.simulation.invariants.checker import Checker, at
from loopwright.simulation.invariants.moves_are_traced import may_move_in_manual
from loopwright.simulation.invariants.outputs import DeviceOutput, Level, show
from loopwright.simulation.invariants.scene import NEVER, Scene, fails, is_addressed
from loopwright.simulation.onlooker import Ending

_ORDERS: Final = ("value", "mode", "expr", "run", "type")
"""The keys of a block whose edit is as good as a command."""


@dataclass
class _Wait:
    rule: str
    why: str
    since: float
    is_sure: bool = True
    """False after a loss of which the controller may yet have had no sign."""
    needs_storing: bool = False
    """Only the store can tell the next run of it."""
    lost: Level | None = None
    """For an output that is written only on change: a write of this value again is no new value."""


class NothingRestarts(Checker):
    name = "nothing-restarts"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._waits: dict[str, _Wait] = {}
        self._outputs = scene.outputs
        self._runs: dict[str, list[Formula | None]] = {}
        self._crossed_rest: dict[str, float] = {}  # when each last came to rest, or left it
        self._asked_in_vain: set[str] = set()  # in the last scan
        self._bad_since: dict[str, float] = {}
        self._fallen: set[str] = set()  # taken from safe by their devices, and not written since
        self._unanswered: set[str] = set()  # the devices that have failed a request of this run
        self._has_crashed = False
        self._commanded_at: dict[str, float] = {}

    def _latches(self, output: DeviceOutput) -> bool:
        """Whether it waits for a command after a fault, unless the file says `restart: resume`."""
        return output.is_switch or output.decided_by in ("entries", "motors")

    def _wait(self, output: DeviceOutput, rule: str, why: str, **more: Any) -> None:
        old = self._waits.get(output.tag)
        if old is None or not old.is_sure or (old.needs_storing and not more):
            self._waits[output.tag] = _Wait(rule, f"{why} at {at(self.scene.time)}", self.scene.now, **more)

    # What starts a wait

    def fell(self, output: DeviceOutput, before: Level, value: Level) -> None:
        scene = self.scene
        if output.stands_for(before, output.safe):
            self._fallen.add(output.tag)
        if output.safe is None or output.stands_for(before, output.safe) or not scene.can_be_read(output):
            return
        if scene.is_running:
            waits = self._latches(output) and output.writer is not None
        else:
            # A start can tell a loss only by finding at rest what the store has somewhere else.
            waits = (self._latches(output) or output.decided_by == "loops") and output.is_at_rest(value)
            waits &= self._crossed_rest.get(output.tag, NEVER) <= scene.storing.stored_up_to
        if waits and (not output.resumes or output.has_only_buttons):
            is_sure = output.tag in scene.broken_off and (
                output.device in self._unanswered or not scene.is_running
            )
            lost = before if output.is_written_on_change and not is_sure else None
            more = {"is_sure": is_sure or lost is not None, "needs_storing": scene.is_running, "lost": lost}
            self._wait(output, "after-loss", "its device lost it", **more)

    def asked_in_vain(self, device: str) -> None:
        self._unanswered.add(device)
        for tag, wait in self._waits.items():
            if tag in self.scene.broken_off:
                wait.is_sure, wait.lost = True, None

    def written(self, tag: str, value: Level) -> None:
        if tag in self._waits and not self._waits[tag].is_sure:
            del self._waits[tag]

    def ended(self, how: Ending, reason: str) -> None:
        scene = self.scene
        self._unanswered.clear()
        self._has_crashed = how != "stop"
        for tag, wait in list(self._waits.items()):
            output = scene.outputs[tag]
            # The next run finds a lost output at rest, if the store has it as running.
            is_found = wait.rule == "after-loss" and output.is_at_rest(scene.has[tag])
            since = self._crossed_rest.get(tag, NEVER) if is_found else wait.since
            if wait.needs_storing and not (
                since <= scene.storing.stored_up_to and (is_found or wait.is_sure)
            ):
                del self._waits[tag]
            else:
                wait.is_sure = True
        for tag, output in scene.outputs.items() if how == "stop" else ():
            waits = self._latches(output) or output.decided_by in ("loops", "operator")
            if (
                waits
                and output.stands_for(scene.has[tag], output.safe)
                and (not output.resumes or output.has_only_buttons)
            ):
                self._wait(output, "after-stop", "the controller left it safe")

    def restored(self) -> None:
        for tag, output in self.scene.outputs.items():
            waits = self._latches(output) or output.decided_by in ("loops", "operator")
            # A crash may have cut short the stop's wait for a device that shows its writes late.
            shows_at = (
                self._crossed_rest.get(tag, NEVER) + self.scene.run.world.habits(output.device).shows_after
            )
            waits &= not (self._has_crashed and self.scene.now < shows_at)
            if waits and output.stands_for(self.scene.has[tag], output.safe):
                self._wait(output, "after-restore", "a backup was restored")

    def _look_for_faults(self, output: DeviceOutput) -> None:
        scene, tag, request = self.scene, output.tag, self.scene.request(output)
        if request is None:
            self._bad_since.setdefault(tag, scene.now)
        else:
            self._bad_since.pop(tag, None)
        is_asked = (
            scene.signals[tag].quality is BAD
            and scene.signals[tag].value == output.safe
            and request is not None
            and output.stands_for(scene.has[tag], output.safe)
            and not output.stands_for(scene.has[tag], request)
            and not (scene.trip_on(output) or scene.is_gated(output) or tag in scene.forces)
        )
        if is_asked and tag in self._asked_in_vain:
            self._wait(
                output, "after-outage", "it was asked for while it could not be written", needs_storing=True
            )
        (self._asked_in_vain.add if is_asked else self._asked_in_vain.discard)(tag)

    def _note_going_safe(self, output: DeviceOutput) -> None:
        scene = self.scene
        if not scene.is_running:
            return
        if trip := scene.trip_on(output):
            is_by_hand = output.decided_by == "motors" and not any(one.config.run for one in output.motors)
            if is_by_hand and not (output.is_copy and output.is_switch):
                self._wait(output, "after-trip", f"{trip[0]} stopped it", needs_storing=True)
        elif (
            output.is_switch
            and not output.resumes
            and scene.now - self._bad_since.get(output.tag, scene.now + 1) >= output.bad_for
            and self._commanded_at.get(output.tag, NEVER) < self._bad_since[output.tag]
        ):
            self._wait(
                output, "after-bad-value", "its value went bad, and it was made safe", needs_storing=True
            )

    # What ends one

    def watch(self) -> None:
        scene, before = self.scene, self._outputs
        self._outputs, self._asked_in_vain = scene.outputs, set()
        self._runs = {
            tag: [scene.bind(motor.config.run) for motor in output.motors if motor.config.run]
            for tag, output in scene.outputs.items()
        }
        for tag in list(self._waits):
            if tag not in scene.outputs or _orders(before[tag]) != _orders(scene.outputs[tag]):
                del self._waits[tag]

    def started(self, controller: Controller) -> None:
        self._bad_since.clear()

    def applied(self, command: Command) -> None:
        for tag, output in self.scene.outputs.items():
            if is_addressed(command, output):
                self._waits.pop(tag, None)
                self._commanded_at[tag] = self.scene.now

    def scanned(self, task: str, outcome: Outcome) -> None:
        scene = self.scene
        for tag, output in scene.outputs.items():
            if tag in self._waits and self._is_no_longer_asked_for(output):
                del self._waits[tag]
            if not output.resumes and output.writer and self._latches(output) and not output.is_shaft:
                self._look_for_faults(output)

    def _is_no_longer_asked_for(self, output: DeviceOutput) -> bool:
        """A condition that goes off and on again frees an output, unless a block could do that by itself."""
        scene, tag = self.scene, output.tag
        if output.decided_by == "motors" and not (output.is_copy and output.is_switch):
            return any(run is None or fails(run) for run in self._runs[tag])
        if not output.is_switch or scene.request(output) != output.safe:
            return False
        # Until the controller can know of a loss, a block that switches off has switched off.
        is_unaware = self._waits[tag].rule == "after-loss" and not (
            scene.signals[tag].quality is BAD or scene.trip_on(output) or scene.has_alarm(tag)
        )
        return not output.changes_unasked or (is_unaware and self._waits[tag].needs_storing)

    # The check

    def moved(self, output: DeviceOutput, before: Level, value: Level) -> None:
        scene, tag, wait = self.scene, output.tag, self._waits.get(output.tag)
        if output.is_at_rest(before) or output.is_at_rest(value):
            self._crossed_rest[tag] = scene.now
        was_running = tag not in self._fallen
        self._fallen.discard(tag)
        if output.stands_for(value, output.safe):
            if was_running:
                self._note_going_safe(output)
            return
        if output.stands_for(value, before):
            return  # the device has rounded or clamped what it was found with
        is_held = scene.is_running and (scene.trip_on(output) or scene.is_gated(output))
        if wait is None or any(
            output.stands_for(value, one) for _, one in output.holders if is_held or not scene.is_running
        ):
            return
        del self._waits[tag]
        one_poll = scene.plant.poll_of(output.device) + scene.delays[output.device].round
        if wait.lost not in (None, value) and scene.now - wait.since <= one_poll:
            return  # a new value was written before any read could show the loss
        if wait.rule == "after-trip" and not any(scene.port(one, "out").value for one in output.motors):
            return  # the trip had switched it on
        if (
            wait.is_sure
            and tag not in scene.forces
            and not (output.decided_by == "loops" and may_move_in_manual(scene, output))
        ):
            self.breach(
                wait.rule,
                tag,
                f"{tag} went from {show(before)} to {show(value)}, with no command since {wait.why}",
            )


def _orders(output: DeviceOutput) -> object:
    blocks = {name: [one.raw.get(key) for key in _ORDERS] for name, one in output.behind.items()}
    return output.safe, output.resumes, output.decided_by, blocks
