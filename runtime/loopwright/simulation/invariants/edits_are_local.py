"""An edit that does not touch an output changes none of its writes, and the record replays."""

import itertools
import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Final

from loopwright.core.component import Refused
from loopwright.core.durations import NS
from loopwright.core.events import Event
from loopwright.engine.continuity.flight import Replay
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.checks import simulated_uses
from loopwright.plantfile.entries import Scenario
from loopwright.plantfile.plant import Plant
from loopwright.simulation.invariants.checker import Checker, at
from loopwright.simulation.invariants.outputs import DeviceOutput, Level, show
from loopwright.simulation.invariants.reach_of_edit import outputs_touched
from loopwright.simulation.invariants.scene import Scene
from loopwright.simulation.onlooker import Onlooker
from loopwright.simulation.simulator import Simulation

if TYPE_CHECKING:
    from loopwright.simulation.whole_runtime import WholeRuntime

_SCANS_COMPARED: Final = 60  # after the last reload
Moves = dict[str, list[tuple[float, Level]]]


class _MoveLog(Onlooker):
    run: "WholeRuntime"

    def __init__(self, has: Mapping[str, Level]) -> None:
        self._has = dict(has)
        self.moves: Moves = defaultdict(list)

    def written(self, tag: str, value: Level) -> None:
        if self._has.get(tag) != value:
            self.moves[tag].append((max(self.run.pc.now_ns, 0) / NS, value))
        self._has[tag] = value

    def dropped(self, tag: str, value: Level) -> None:
        self._has[tag] = value


class EditsAreLocal(Checker):
    """It plays the scenario a second time without its reloads, as far as the first restart after one."""

    name = "edits-are-local"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._plant: Plant = scene.plant
        self._first_values = dict(scene.has)
        self._moves: Moves = defaultdict(list)
        self._touched: set[str] = set()
        self._reloads: list[float] = []
        self._until = scene.run.scenario.duration
        # The record has no ideal inputs, which only a simulation can have.
        is_whole = not any(simulated_uses(scene.plant.layout))
        self._replay = Replay(scene.run.plant_of) if is_whole else None

    def started(self, controller: Controller) -> None:
        if self._reloads or controller.plant.source.text != self._plant.source.text:
            self.stopping()

    def stopping(self) -> None:
        self._until = min(self._until, self.scene.time) if self._reloads or self._is_edited else self._until

    def ended(self, how: str, reason: str) -> None:
        self.stopping()

    @property
    def _is_edited(self) -> bool:
        return self.scene.run.pc.file.source.text != self._plant.source.text

    def reloaded(self, controller: Controller) -> None:
        if self.scene.time - self.scene.stall_ends < self._plant.fastest_period:
            self._until = min(self._until, self.scene.time)  # what fell due meanwhile comes in another order
        if self.scene.time < self._until:
            self._reloads.append(self.scene.time)
            self._touched |= outputs_touched(self._plant, controller.plant, self.scene.run.plant)
            self._plant = controller.plant

    def moved(self, output: DeviceOutput, before: Level, value: Level) -> None:
        if self.scene.time <= self._until:
            self._moves[output.tag].append((self.scene.time, value))

    def recorded(self, items: Sequence[list[Any]]) -> None:
        if self._replay is None:
            return
        try:
            for _ in self._replay.run(json.loads(json.dumps(items))):
                pass
        except (ValueError, LookupError, Refused) as error:
            self._replay = None
            self.breach("replay-fails", "record", f"the record cannot be replayed: {error}")
            return
        for tag, difference in self._replay.findings.first.items():
            self._replay = None
            self.breach(
                "replay-differs",
                tag,
                f"a replay gives {tag} {show(difference.replayed)}, not {show(difference.recorded)}",
            )
            break

    def finish(self) -> None:
        scene = self.scene
        untouched = [tag for tag in self._first_values if tag not in self._touched]
        if not (self._reloads and untouched):
            return
        scan = scene.run.plant.fastest_period
        until = min(self._until, self._reloads[-1] + _SCANS_COMPARED * scan)
        expected = self._play_without_reloads(until)
        for tag in untouched:
            pairs = itertools.zip_longest(self._moves[tag], expected[tag], fillvalue=(until, None))
            for (time, value), (due, wanted) in pairs:
                if min(time, due) >= until - 2 * scan:
                    break
                if value != wanted or abs(time - due) > scan / 2:
                    text = (
                        f"the reload at {at(self._reloads[0])} does not touch {tag}, yet its next move is to "
                        f"{_move(value, time)}; without the reload it is to {_move(wanted, due)}"
                    )
                    self.breach("writes-changed", tag, text, min(time, due))
                    break

    def _play_without_reloads(self, until: float) -> Moves:
        scenario = self.scene.run.scenario
        events = {
            index: event.model_copy(update={"reload": None})
            for index, event in scenario.events.items()
            if event.at <= until
        }
        again = replace(
            scenario, duration=until, events=events, built_in_invariants=(), expect={}, measure={}
        )
        log = _MoveLog(self._first_values)

        def side(view: Controller, scenario: Scenario, on_event: Callable[[Event], None]) -> "WholeRuntime":
            log.run = type(self.scene.run)(view, scenario, on_event, log)
            return log.run

        Simulation(self.scene.run.plant, again, side).finish()
        return log.moves


def _move(value: Level | None, time: float) -> str:
    return "nothing" if value is None else f"{show(value)} at {at(time)}"
