"""No state shown as good contradicts a device that can be read back for longer than `stale_after`."""

from loopwright.core.faults import HEALTHY
from loopwright.core.signals import GOOD, Kind
from loopwright.engine.scan.controller import Controller
from loopwright.simulation.invariants.checker import Checker
from loopwright.simulation.invariants.outputs import DeviceOutput, Level, show
from loopwright.simulation.invariants.scene import Scene

_MEANS_OFF = ("stopped", "waiting")


class ShownIsTrue(Checker):
    name = "shown-is-true"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._untrue_since: dict[tuple[str, str], float] = {}
        self._unanswered: set[str] = set()
        self._switches: list[tuple[str, str]] = []

    def watch(self) -> None:
        actual = self.scene.run.world.wiring.actual
        self._switches = [
            (name, one.port.name)
            for name, device in self.scene.plant.layout.devices.items()
            for one in device.inputs
            if one.port.kind is Kind.SWITCH and not one.derived and one.port.name in actual
        ]

    def started(self, controller: Controller) -> None:
        self._untrue_since.clear()

    def asked_in_vain(self, device: str) -> None:
        self._unanswered.add(device)

    def faults_changed(self) -> None:
        self._unanswered = {name for name in self._unanswered if self.scene.run.world.injected(name).silent}

    def moved(self, output: DeviceOutput, before: Level, value: Level) -> None:
        """An output that is on the move is always a write behind."""
        for rule in ("output", "motor"):
            self._untrue_since.pop((rule, output.tag), None)

    def look(self) -> None:
        scene, untrue = self.scene, {}
        for tag, output in scene.outputs.items():
            if output.is_shaft or not scene.can_be_read(output):
                continue
            shown, has = scene.signals[tag], scene.has[tag]
            if shown.quality is GOOD and not output.stands_for(has, shown.value):
                untrue["output", tag] = (
                    output.device,
                    f"{tag} reads {show(shown.value)} and good; its device has {show(has)}",
                )
            if (
                output.writer in output.motors
                and output.writer
                and not (scene.trip_on(output) and has)
                and tag not in scene.forces
            ):
                state = scene.port(output.writer, "state")
                is_claimed = state.quality is GOOD and state.value in (_MEANS_OFF if has else ("running",))
                if is_claimed and not (has and output.safe):
                    untrue["motor", tag] = (
                        output.device,
                        f"{state.name} is {state.value} and good; its device has {tag} {show(has)}",
                    )
        actual = scene.run.world.wiring.actual
        for device, tag in self._switches:
            shown, truth = scene.signals[tag], actual[tag]
            if (
                shown.quality is GOOD is truth.quality
                and shown.value != bool(truth.value)
                and scene.run.world.injected(tag) == HEALTHY
            ):
                untrue["input", tag] = (
                    device,
                    f"{tag} reads {show(shown.value)} and good; it is {show(bool(truth.value))}",
                )
        for device in self._unanswered:
            if device in scene.delays and scene.signals[f"{device}.online"].value:
                untrue["online", device] = device, f"{device} is shown as answering, and is silent"
        if untrue or self._untrue_since:
            self._untrue_since = {key: self._untrue_since.get(key, scene.now) for key in untrue}
            for (rule, subject), (device, text) in untrue.items():
                if scene.now - self._untrue_since[rule, subject] > scene.delays[device].notice:
                    self.breach(rule, subject, text)
