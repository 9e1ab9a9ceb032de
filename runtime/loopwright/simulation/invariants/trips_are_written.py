"""A tripped output that can be reached has its trip value within a bound. So has one that is to be safe."""

from typing import NamedTuple

from loopwright.core.expressions import Formula
from loopwright.core.signals import BAD
from loopwright.engine.scan.commands import Command
from loopwright.engine.scan.controller import Controller
from loopwright.simulation.invariants.checker import Checker, at
from loopwright.simulation.invariants.outputs import DeviceOutput, Level, show
from loopwright.simulation.invariants.scene import Scene, is_addressed
from loopwright.simulation.onlooker import Ending


class _Due(NamedTuple):
    """A value that an output must be given."""

    rule: str
    value: Level
    why: str


class _Cause(NamedTuple):
    interlock: str
    name: str
    formula: Formula
    trips_on_bad: bool
    delay: float


class TripsAreWritten(Checker):
    name = "trips-are-written"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._causes: list[_Cause] = []
        self._true_since: dict[_Cause, float] = {}
        self._due: dict[str, tuple[_Due, float]] = {}
        self._due_since: dict[str, tuple[_Due, float]] = {}  # whether or not it has been written
        self._bad_since: dict[str, float] = {}
        self._last_values: dict[str, tuple[Level, ...]] = {}  # any of which a stop may leave
        self._stopping_at = 0.0
        self._owed: dict[str, float] = {}  # each with the time of the stop that could not write it

    def watch(self) -> None:
        self._true_since.clear()
        self._causes = [
            _Cause(entry.name, name, formula, cause.on_bad == "trip", cause.delay)
            for entry in self.scene.plant.layout.section("interlocks")
            for name, cause in entry.config.all_causes().items()
            if (formula := self.scene.bind(cause.when))
        ]

    def started(self, controller: Controller) -> None:
        self._due.clear()
        self._due_since.clear()
        self._bad_since.clear()

    def applied(self, command: Command) -> None:
        for tag, output in self.scene.outputs.items():
            if is_addressed(command, output) or self.scene.force_on(output) is not None:
                self._owed.pop(tag, None)

    def look(self) -> None:
        scene, now = self.scene, self.scene.now
        self._check_causes(now)
        for tag, output in scene.outputs.items():
            due = self._value_due(output, now)
            if due is None:
                self._due_since.pop(tag, None)
            elif tag not in self._due_since or self._due_since[tag][0] != due:
                self._due_since[tag] = (due, now)
            if due is None or output.refuses(due.value):
                self._due.pop(tag, None)
            elif output.stands_for(scene.has[tag], due.value):
                self._owed.pop(tag, None)
                self._check_kept(output, due, now)
            elif tag not in self._due or self._due[tag][0] != due:
                self._due[tag] = (due, now)
            elif scene.has_had_time(output, self._due[tag][1]) and tag not in scene.unseen_falls:
                text = f"{tag} is {show(scene.has[tag])} at its device, and not {show(due.value)}: {due.why}"
                self.breach(due.rule, tag, text)

    def _value_due(self, output: DeviceOutput, now: float) -> _Due | None:
        scene, tag = self.scene, output.tag
        if output.writer and scene.request(output) is None:
            self._bad_since.setdefault(tag, now)
        else:
            self._bad_since.pop(tag, None)
        if trip := scene.trip_on(output):
            self._owed.pop(tag, None)
            return _Due("trip-not-written", trip[1], f"{trip[0]} is tripped")
        if output.safe is None:
            return None
        if now - self._bad_since.get(tag, now) > output.bad_for:
            return _Due(
                "bad-value-not-safe", output.safe, f"{output.source} has been bad for longer than bad_for"
            )
        if tag in self._owed:
            return _Due(
                "safe-value-forgotten", output.safe, f"the stop at {at(self._owed[tag])} could not write that"
            )
        return None

    def _check_kept(self, output: DeviceOutput, due: _Due, now: float) -> None:
        """A device that clamps the value has taken the write, but not the value."""
        scene, tag, limits = self.scene, output.tag, output.habits.clamps_to
        if (
            limits is None
            or not output.is_altered(due.value)
            or limits[0] <= output.as_sent(due.value) <= limits[1]
            or not scene.can_be_read(output)
        ):
            self._due.pop(tag, None)
            return
        if tag not in self._due or self._due[tag][0] != due:
            self._due[tag] = (due, now)
        since = self._due[tag][1] + 2 * scene.delays[output.device].notice
        if scene.has_had_time(output, since) and not scene.has_alarm(tag):
            text = (
                f"{tag} stays at {show(scene.has[tag])}, and not {show(due.value)}, with no alarm: {due.why}"
            )
            self.breach("not-kept-and-no-alarm", tag, text)

    def _check_causes(self, now: float) -> None:
        scene = self.scene
        for cause in self._causes:
            value, quality = cause.formula()
            stands = cause.trips_on_bad if quality is BAD else value
            if not stands or scene.is_bypassed(cause.interlock, cause.name):
                self._true_since.pop(cause, None)
                continue
            lasted = now - self._true_since.setdefault(cause, now)
            is_late = lasted > cause.delay + 2.5 * scene.plant.fastest_period
            if is_late and not scene.signals[f"{cause.interlock}.tripped"].value:
                text = f"{cause.interlock} has not tripped, though its cause has stood for {at(lasted)}"
                self.breach("cause-does-not-trip", cause.interlock, text)

    def moved(self, output: DeviceOutput, before: Level, value: Level) -> None:
        scene, (due, since) = self.scene, self._due_since.get(output.tag, (None, 0.0))
        if (
            due is None
            or output.is_shaft
            or not scene.is_running
            or due != self._value_due(output, scene.now)
        ):
            return
        is_undone = output.stands_for(before, due.value) and not output.stands_for(value, due.value)
        if is_undone and due.rule == "trip-not-written" and scene.has_had_time(output, since):
            self.breach(
                "trip-undone", output.tag, f"{output.tag} was written {show(value)}, though {due.why}"
            )

    def fell(self, output: DeviceOutput, before: Level, value: Level) -> None:
        self._due.pop(output.tag, None)
        if not self.scene.is_running:  # it may have had its last write already
            self._last_values.pop(output.tag, None)

    def stopping(self) -> None:
        scene = self.scene
        self._stopping_at, self._last_values = scene.now, {}
        for tag, output in scene.outputs.items():
            trip = scene.trip_on(output) if scene.is_running else None
            # One that is stopped before its first scan may or may not know of a trip.
            others = () if scene.is_running else (value for _, value in output.holders)
            value = trip[1] if trip else output.safe
            if value is not None and not output.refuses(value):
                self._last_values[tag] = (value, *others)

    def stalled(self, seconds: float) -> None:
        """The time for the last write runs out meanwhile."""
        self._last_values.clear()

    def ended(self, how: Ending, reason: str) -> None:
        scene, values, self._last_values = self.scene, self._last_values, {}
        if how != "stop":
            return
        for tag, allowed in values.items():
            output, has = scene.outputs[tag], scene.has[tag]
            if output.is_shaft or any(output.stands_for(has, one) for one in allowed):
                continue
            if scene.well_since(output) < self._stopping_at and tag not in scene.unseen_falls:
                text = (
                    f"the controller has stopped, and has left {tag} at {show(has)}, not {show(allowed[0])}"
                )
                self.breach("stop-not-safe", tag, text)
            elif (
                allowed == (output.safe,)
                and self._stays_safe(output)
                and not scene.storing.is_troubled(scene.now)
            ):
                self._owed[tag] = scene.time

    def _stays_safe(self, output: DeviceOutput) -> bool:
        """Whether, had the stop reached it, it would now wait for a command."""
        return output.has_only_buttons or (output.is_switch and not output.resumes)

    def restored(self) -> None:
        self._owed.clear()
