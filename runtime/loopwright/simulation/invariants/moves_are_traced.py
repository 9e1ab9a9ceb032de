"""Every move traces to a command, a trip, the safe state, a live force or a block in control."""

from collections import defaultdict

from loopwright.engine.scan.commands import Command, Set
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Outcome
from loopwright.plantfile.entries import Entry
from loopwright.simulation.invariants.checker import Checker, at
from loopwright.simulation.invariants.outputs import DeviceOutput, Level, show, type_of
from loopwright.simulation.invariants.scene import Scene, is_addressed


def is_at_given_limit(scene: Scene, loop: Entry) -> bool:
    """A loop's own `limits` hold in every mode, so it may have to move an output that it has back."""
    limits = scene.controller.wiring.blocks[loop.name].config.limits
    return limits is not None and scene.port(loop, "out").value in limits


def may_move_in_manual(scene: Scene, output: DeviceOutput) -> bool:
    """The manual's own exceptions to a loop in manual leaving its output where it is."""
    is_shared = any(type_of(one) == "split-range" for one in output.behind.values())
    return any(
        loop.config.track is not None
        or is_at_given_limit(scene, loop)
        or (loop.config.initial is not None and not scene.can_be_read(output))
        for loop in output.loops
    ) or (is_shared and not output.is_switch and not scene.has_alarm(output.tag))


class MovesAreTraced(Checker):
    name = "moves-are-traced"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        # When each value that may be written was last asked for. The latest last.
        self._asked: dict[str, dict[Level, float]] = defaultdict(dict)
        # What it may go on having however old that is: its last order or request, and its last write.
        self._standing: dict[str, dict[str, Level]] = defaultdict(dict)
        self._manual_outs: dict[str, Level] = {}
        self._replaced: dict[str, str] = {}

    def started(self, controller: Controller) -> None:
        self._find_replaced_entries("the restart")
        for tag, has in self.scene.has.items():
            self._standing[tag]["found"] = has

    def reloaded(self, controller: Controller) -> None:
        self._find_replaced_entries("the reload")

    def _find_replaced_entries(self, upset: str) -> None:
        scene = self.scene
        for tag, output in scene.outputs.items():
            if output.decided_by != "loops" or not output.is_at_rest(scene.has[tag]):
                continue
            for loop in output.loops:
                before, now = self._manual_outs.get(loop.name), scene.port(loop, "out").value
                if before is not None and abs(now - before) > 1e-6 * max(abs(before), 1):
                    self._replaced[tag] = (
                        f"{loop.name} was in manual at {show(before)}, and {upset} at {at(scene.time)} "
                        f"put it at {show(now)}"
                    )

    def applied(self, command: Command) -> None:
        for tag, output in self.scene.outputs.items():
            if is_addressed(command, output):
                self._replaced.pop(tag, None)
            if isinstance(command, Set) and tag in command.values:
                order = self.scene.plant.layout.output_value(tag, command.values[tag])
                self._standing[tag]["order"] = order
                self._asked[tag][order] = self.scene.now

    def scanned(self, task: str, outcome: Outcome) -> None:
        scene, now = self.scene, self.scene.now
        for tag, output in scene.outputs.items():
            asked, trip, request = self._asked[tag], scene.trip_on(output), scene.request(output)
            if request is not None:
                self._standing[tag]["request"] = request
            gates = (
                [value for _, value in output.holders] if output.holders and scene.is_gated(output) else ()
            )
            for value in (trip[1],) if trip else (request, scene.force_on(output), *gates):
                if value is not None:
                    asked.pop(value, None)
                    asked[value] = now
            oldest = now - scene.delays[output.device].write
            while (
                asked
                and asked[first := next(iter(asked))] < oldest
                and scene.has_had_time(output, asked[first])
            ):
                del asked[first]
            for loop in output.loops:
                if scene.port(loop, "actual_mode").value == "manual":
                    self._manual_outs[loop.name] = scene.port(loop, "out").value
                else:
                    self._manual_outs.pop(loop.name, None)
                if scene.port(loop, "mode").value != "manual":
                    self._replaced.pop(tag, None)

    def moved(self, output: DeviceOutput, before: Level, value: Level) -> None:
        scene, tag = self.scene, output.tag
        if output.is_altered(before) and output.stands_for(value, before):
            self._standing[tag]["written"] = value
            return  # what was found has been written back, and the device has rounded or clamped it
        is_imposed = any(
            output.stands_for(value, one) for one in (output.safe, *(v for _, v in output.holders))
        )
        if (why := self._replaced.get(tag)) and not is_imposed:
            del self._replaced[tag]
            if scene.force_on(output) is None and not may_move_in_manual(scene, output):
                self.breach(
                    "manual-output-replaced", tag, f"{tag} went to {show(value)} with no command: {why}"
                )
        standing = self._standing[tag]
        reasons = (*reversed(self._asked[tag]), output.safe, *standing.values())
        # A shaft is also sent past its target, to take up its backlash, and sent home.
        if not (output.is_shaft or any(output.stands_for(value, one) for one in reasons)) and (
            scene.is_running or not is_imposed
        ):
            self.breach(
                "untraced-value",
                tag,
                f"{tag} went from {show(before)} to {show(value)}, which nothing asked for",
            )
        standing["written"] = value
