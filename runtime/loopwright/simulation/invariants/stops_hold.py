"""A latched trip or an operator's stop ends only by a command."""

from loopwright.engine.scan.commands import Command, Reset, Set
from loopwright.simulation.invariants.checker import Checker, at
from loopwright.simulation.invariants.outputs import type_of
from loopwright.simulation.invariants.scene import Scene
from loopwright.simulation.onlooker import Ending


class StopsHold(Checker):
    name = "stops-hold"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._latching: list[str] = []
        # Each with the scene's `now` and its `time`.
        self._trips: dict[str, tuple[float, float]] = {}
        self._stops: dict[str, tuple[float, float]] = {}

    def watch(self) -> None:
        layout = self.scene.plant.layout
        self._latching = [one.name for one in layout.section("interlocks") if one.config.reset == "manual"]
        motors = {one.name for one in layout.section("blocks") if type_of(one) == "motor"}
        self._trips = {name: one for name, one in self._trips.items() if name in self._latching}
        self._stops = {name: one for name, one in self._stops.items() if name in motors}

    def applied(self, command: Command) -> None:
        scene = self.scene
        if isinstance(command, Reset):
            self._trips.pop(command.name, None)
        for name in command.values if isinstance(command, Set) else ():
            owner, _, key = name.partition(".")
            if key == "start":
                self._stops.pop(owner, None)
            elif key == "stop" and type_of(scene.plant.layout.entries[owner]) == "motor":
                self._stops.setdefault(owner, (scene.now, scene.time))

    def look(self) -> None:
        scene = self.scene
        for name in self._latching:
            if scene.signals[f"{name}.tripped"].value:
                self._trips.setdefault(name, (scene.now, scene.time))
            elif trip := self._trips.pop(name, None):
                self.breach(
                    "trip-ended", name, f"the trip of {name} at {at(trip[1])} has ended with no reset"
                )
        for name, (_, time) in self._stops.items():
            if scene.signals[f"{name}.out"].value:
                self.breach(
                    "stop-ended",
                    name,
                    f"{name} is ordered to run, with no start since its stop at {at(time)}",
                )

    def ended(self, how: Ending, reason: str) -> None:
        storing = self.scene.storing
        self._trips = {name: one for name, one in self._trips.items() if one[0] <= storing.known_up_to}
        self._stops = {name: one for name, one in self._stops.items() if one[0] <= storing.stored_up_to}

    def restored(self) -> None:
        """A backup may be older than a stop. The motor's output then waits, as `nothing-restarts` checks."""
        self._stops.clear()
