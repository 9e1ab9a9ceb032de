"""Once the faults end, the documented commands regain control, and whatever waits has an alarm."""

from collections.abc import Iterator
from typing import Final

from loopwright.core.faults import HEALTHY
from loopwright.core.signals import BAD, GOOD, Signal
from loopwright.engine.scan.commands import Command, Force, Reset, Set
from loopwright.plantfile.entries import Entry
from loopwright.simulation.invariants.checker import Checker
from loopwright.simulation.invariants.outputs import DeviceOutput, Level, show, type_of
from loopwright.simulation.invariants.remembered import depends_on_its_past
from loopwright.simulation.invariants.scene import Scene, holds
from loopwright.simulation.onlooker import Ending

_LONGEST_STOP_AND_START: Final = 60
_ROUNDS_OF_RESETS: Final = 4
_MOST_SCANS_IN_A_WAIT: Final = 1000


class ControlReturns(Checker):
    """After the scenario's end it mends every fault, looks, gives the commands, and looks again."""

    name = "control-returns"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._motors: list[Entry] = []
        self._rightly_held: set[str] = set()  # motors that an operator has stopped, or that have had a fault
        self._names: set[str] | None = None
        self._was_renamed = False
        self._moved_at: dict[str, float] = {}

    def watch(self) -> None:
        blocks = self.scene.plant.layout.section("blocks")
        self._motors = [one for one in blocks if type_of(one) == "motor"]
        names = {one.name for one in blocks}
        self._was_renamed |= self._names is not None and not self._names <= names
        self._names = names

    def applied(self, command: Command) -> None:
        """A start does not clear the mark, because a crash may lose it."""
        if isinstance(command, Set):
            self._rightly_held.update(name.removesuffix(".stop") for name in command.values)

    def look(self) -> None:
        for motor in self._motors:
            if self.scene.port(motor, "state").value == "fault" and motor.config.running:
                self._rightly_held.add(motor.name)

    def moved(self, output: DeviceOutput, before: Level, value: Level) -> None:
        self._moved_at[output.tag] = self.scene.now

    def ended(self, how: Ending, reason: str) -> None:
        if how == "error":
            self.breach("runtime-failed", "runtime", f"the controller has stopped on {reason}")

    def finish(self) -> None:
        scene, run = self.scene, self.scene.run
        run.end_upsets()
        scene.end_stall()
        scene.storing.disk_mended(scene.now)
        run.world.set({}, dict.fromkeys(run.world.disturbances()["faults"], HEALTHY))
        for _ in range(_LONGEST_STOP_AND_START):
            if not scene.is_running:
                run.end_upsets()
                run.carry_on(1.0)
        if not scene.is_running:
            self.breach("never-starts", "runtime", "the controller does not start again")
            return
        self._send(Force(tag, None) for tag in list(scene.forces))
        waiting = self._held_back_throughout()
        for name, words in waiting.items():
            self._check_wait(name, words)
        for round_ in range(
            _ROUNDS_OF_RESETS
        ):  # the end of one trip may end another, or bring a wait to light
            if round_ == 0 or any(self._resets()):
                self._send(self._resets())
        self._send(self._starts())
        for name, words in self._held_back_throughout().items():
            self.breach("not-regained", name, f"after every reset and start, {words}")

    def _send(self, commands: Iterator[Command]) -> None:
        scene = self.scene
        for command in list(commands):
            scene.run.command(command, lambda answer: None)
            scene.run.carry_on(scene.plant.fastest_period)
        scene.run.carry_on(2 * scene.plant.fastest_period)

    def _held_back_throughout(self) -> dict[str, str]:
        """What is still held back when every device has had its time, and has been all the while."""
        scene = self.scene
        scan, slowest = scene.plant.fastest_period, max(task.period for task in scene.plant.tasks.values())
        wait = 2 * slowest + max((one.write + one.notice for one in scene.delays.values()), default=0.0)
        step, end = max(scan, wait / _MOST_SCANS_IN_A_WAIT), scene.now + wait
        found = dict(self._held_back())
        while found and scene.now < end and scene.is_running:
            scene.run.carry_on(step)
            found = {name: words for name, words in self._held_back() if name in found}
        return found if scene.is_running else {}

    def _held_back(self) -> Iterator[tuple[str, str]]:
        scene = self.scene
        for tag, output in scene.outputs.items():
            request, has = scene.request(output), scene.has[tag]
            if (
                self._is_taken(output)
                or output.is_shaft
                or not output.habits.readback
                or tag in scene.unseen_falls
            ):
                continue
            if self._is_mistaken_for_lost(output):
                continue  # the controller is right to take that for a device that does not keep its value
            if request is not None and not output.stands_for(has, request) and not output.refuses(request):
                if self._is_unmoved(output):
                    yield tag, f"{tag} stays {show(has)}, though {output.source} asks for {show(request)}"
            elif scene.signals[tag].quality is BAD and self._can_be_good(output):
                yield tag, f"{tag} is still bad, though its device is well"
        for motor in self._motors:
            if words := self._why_idle(motor):
                yield motor.name, words
        for entry in scene.plant.layout.section("blocks"):
            if (
                type_of(entry) == "calc"
                and scene.port(entry, "out").quality is BAD
                and self._only_its_past_is_bad(entry)
            ):
                yield entry.name, f"{entry.name}.out stays bad, only because it was bad before"

    def _is_mistaken_for_lost(self, output: DeviceOutput) -> bool:
        """A mismatch has every output of the device read back, and one that shows late then looks lost."""
        scene = self.scene
        shows_late = scene.run.world.habits(output.device).shows_after
        return any(
            one.is_read_at_each_poll
            and (
                one.habits.rounds_to
                or ((request := scene.request(one)) is not None and one.is_altered(request))
            )
            for one in (scene.outputs.values() if shows_late else (output,))
            if one.device == output.device
        )

    def _can_be_good(self, output: DeviceOutput) -> bool:
        """One with `safe: hold` has no value until it has been read back, or given one."""
        has_value = output.safe is not None or self.scene.request(output) is not None
        return has_value and not output.habits.refuses_outside

    def _is_unmoved(self, output: DeviceOutput) -> bool:
        """One that follows a moving request is always a write behind."""
        return self.scene.now - self._moved_at.get(output.tag, 0.0) > 2 * self.scene.plant.fastest_period

    def _is_taken(self, output: DeviceOutput) -> bool:
        scene = self.scene
        if output.is_shaft and scene.signals[output.tag].quality is BAD:
            return True  # it is disabled, or waits to be homed
        return bool(scene.trip_on(output) or scene.is_gated(output) or output.tag in scene.forces)

    def _why_idle(self, motor: Entry) -> str | None:
        scene, config = self.scene, motor.config
        if scene.port(motor, "state").value == "fault":
            return None if config.running else f"{motor.name} is in fault, though it has no feedback to fail"
        driven = [one for one in scene.outputs.values() if motor in one.motors]
        if (
            scene.port(motor, "out").value
            or not scene.port(motor, "held").value
            or any(map(self._is_taken, driven))
        ):
            return None
        run = scene.bind(config.run) if config.run else None
        return f"{motor.name} stays stopped, though {config.run.text}" if run and holds(run) else None

    def _only_its_past_is_bad(self, entry: Entry) -> bool:
        def as_good(name: str) -> Signal:
            signal = self.scene.controller.wiring.signal(name)
            if name != f"{entry.name}.out":
                return signal
            copy = Signal(name, signal.port)
            copy.give(signal.value, GOOD)
            return copy

        formula = self.scene.bind(entry.config.expr, as_good)
        return (
            depends_on_its_past(self.scene.plant, entry) and formula is not None and formula()[1] is not BAD
        )

    def _check_wait(self, name: str, words: str) -> None:
        scene, output = self.scene, self.scene.outputs.get(name)
        near = [name, *(tag for tag, one in scene.outputs.items() if name in one.behind)]
        is_motor = any(one.name == name for one in self._motors)
        if name in self._rightly_held or (output and not self._rightly_held.isdisjoint(output.behind)):
            return
        if is_motor and scene.port(scene.plant.layout.entries[name], "state").value == "fault":
            self.breach("fault-without-cause", name, words)
        elif not scene.has_alarm(*near):
            self.breach("waits-with-no-alarm", name, f"{words}, and no alarm says so")
        driven = [output] if output else [one for one in scene.outputs.values() if name in one.behind]
        keys = scene.plant.layout.entries[name].raw if is_motor else {}
        resumes = keys.get("restart", scene.plant.header.restart) == "resume"
        if driven:
            resumes = all(one.resumes and not one.may_need_a_start for one in driven)
        if resumes and (output or is_motor) and not (scene.storing.is_in_doubt or self._was_renamed):
            self.breach("waits-under-resume", name, f"{words}, and the file says restart: resume")

    def _resets(self) -> Iterator[Command]:
        """One that is not needed is refused, and does no harm."""
        scene, layout = self.scene, self.scene.plant.layout
        for entry in layout.section("interlocks"):
            if scene.port(entry, "tripped").value:
                yield Reset(entry.name)
        for entry in layout.section("blocks", "devices"):
            is_stuck = type_of(entry) == "calc" and scene.port(entry, "out").quality is BAD
            if is_stuck or scene.has_alarm(entry.name):
                yield Reset(entry.name)
        yield from (Reset(tag) for tag in scene.outputs if scene.has_alarm(f"{tag}.safe"))

    def _starts(self) -> Iterator[Command]:
        for motor in self._motors:
            if motor.config.run and self.scene.port(motor, "held").value:
                yield Set({f"{motor.name}.start": True})
