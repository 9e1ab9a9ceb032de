"""What the checkers of the built-in invariants have in common."""

from typing import ClassVar

from loopwright.core.durations import format_duration
from loopwright.engine.scan.commands import Command
from loopwright.scenarios.expectations import Breach
from loopwright.simulation.invariants.outputs import DeviceOutput, Level
from loopwright.simulation.invariants.scene import Scene
from loopwright.simulation.onlooker import Onlooker


def at(time: float) -> str:
    return format_duration(round(time, 3))


class Checker(Onlooker):
    """The scene is up to date when it hears of something."""

    name: ClassVar[str]

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.breaches: dict[tuple[str, str], Breach] = {}

    def breach(self, rule: str, subject: str, text: str, time: float | None = None) -> None:
        """Only the first of each rule and subject is kept."""
        time = self.scene.time if time is None else time
        self.breaches.setdefault((rule, subject), Breach(self.name, round(time, 3), text, rule, subject))

    def watch(self) -> None:
        """The scene has another controller, from a start or a reload. It has not scanned yet."""

    def applied(self, command: Command) -> None:
        """A scan has just applied it."""

    def look(self) -> None:
        """After each scan of the fastest task."""

    def moved(self, output: DeviceOutput, before: Level, value: Level) -> None:
        """A write has changed what a device has."""

    def fell(self, output: DeviceOutput, before: Level, value: Level) -> None:
        """A device has changed an output by itself."""

    def finish(self) -> None:
        """After the scenario's end."""
