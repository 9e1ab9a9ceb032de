"""Judges the built-in invariants over one run of the whole runtime."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Final

from loopwright.engine.scan.commands import Command
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Outcome
from loopwright.scenarios.expectations import Breach
from loopwright.simulation.invariants.checker import Checker
from loopwright.simulation.invariants.control_returns import ControlReturns
from loopwright.simulation.invariants.edits_are_local import EditsAreLocal
from loopwright.simulation.invariants.good_means_good import GoodMeansGood
from loopwright.simulation.invariants.moves_are_traced import MovesAreTraced
from loopwright.simulation.invariants.no_late_orders import NoLateOrders
from loopwright.simulation.invariants.nothing_restarts import NothingRestarts
from loopwright.simulation.invariants.outputs import Level
from loopwright.simulation.invariants.scene import Scene
from loopwright.simulation.invariants.shown_is_true import ShownIsTrue
from loopwright.simulation.invariants.starts_are_permitted import StartsArePermitted
from loopwright.simulation.invariants.stops_hold import StopsHold
from loopwright.simulation.invariants.stored_means_stored import StoredMeansStored
from loopwright.simulation.invariants.trips_are_written import TripsAreWritten
from loopwright.simulation.onlooker import Ending, Onlooker

if TYPE_CHECKING:
    from loopwright.simulation.whole_runtime import WholeRuntime

CHECKERS: Final[Sequence[type[Checker]]] = (
    MovesAreTraced,
    TripsAreWritten,
    StopsHold,
    NothingRestarts,
    NoLateOrders,
    StartsArePermitted,
    GoodMeansGood,
    StoredMeansStored,
    EditsAreLocal,
    ControlReturns,
    ShownIsTrue,
)


class Judge(Onlooker):
    """It keeps the scene up to date, and then tells each checker."""

    def __init__(self, run: "WholeRuntime") -> None:
        self._scene, self._asked_for = Scene(run), run.scenario.built_in_invariants
        # `control-returns` goes on beyond the end. Were it left out, a breach in that time would be too.
        chosen = (*self._asked_for, ControlReturns.name)
        self._checkers = [one(self._scene) for one in CHECKERS if one.name in chosen]
        self._hooks: dict[str, list[Callable[..., None]]] = {}

    def _tell(self, hook: str, *news: object) -> None:
        if hook not in self._hooks:
            listening = (
                one for one in self._checkers if getattr(type(one), hook) is not getattr(Checker, hook)
            )
            self._hooks[hook] = [getattr(one, hook) for one in listening]
        for call in self._hooks[hook]:
            call(*news)

    def finish(self) -> Sequence[Breach]:
        self._tell("finish")
        found = (breach for one in self._checkers for breach in one.breaches.values())
        return sorted((one for one in found if one.invariant in self._asked_for), key=lambda one: one.time)

    # At the devices

    def written(self, tag: str, value: Level) -> None:
        self._change(tag, value, "moved")
        self._tell("written", tag, value)
        self._scene.broken_off.discard(tag)
        self._scene.unseen_falls.discard(tag)

    def dropped(self, tag: str, value: Level) -> None:
        scene, output = self._scene, self._scene.outputs.get(tag)
        is_blind = output is not None and output.is_written_on_change and not scene.can_be_read(output)
        if is_blind and tag not in scene.broken_off and scene.has[tag] != value:
            scene.unseen_falls.add(tag)
        self._change(tag, value, "fell")

    def _change(self, tag: str, value: Level, hook: str) -> None:
        scene = self._scene
        before = scene.has.get(tag, value)
        if before != value:
            scene.has[tag] = value
            if tag in scene.outputs:
                self._tell(hook, scene.outputs[tag], before, value)

    def was_read_back(self, tags: Iterable[str]) -> None:
        self._scene.read_back.update(tags)

    def asked_in_vain(self, device: str) -> None:
        scene = self._scene
        scene.broken_off.update(tag for tag, one in scene.outputs.items() if one.device == device)
        scene.unseen_falls -= scene.broken_off
        self._tell("asked_in_vain", device)

    def faults_changed(self) -> None:
        self._scene.note_faults()
        self._tell("faults_changed")

    # At the PC

    def started(self, controller: Controller) -> None:
        self._scene.follow(controller)
        self._scene.begin_run()
        self._tell("watch")
        self._tell("started", controller)

    def reloaded(self, controller: Controller) -> None:
        self._scene.follow(controller)
        self._tell("watch")
        self._tell("reloaded", controller)

    def scanned(self, task: str, outcome: Outcome) -> None:
        scene = self._scene
        if not scene.is_running:
            return
        scene.note_scan()
        for command, refusal in zip(outcome.commands, outcome.replies, strict=True):
            if refusal is None:
                scene.note_command(command)
                self._tell("applied", command)
        self._tell("scanned", task, outcome)
        if task == scene.controller.fastest:
            self._tell("look")

    def answered(self, command: Command, answer: Mapping[str, Any]) -> None:
        self._tell("answered", command, answer)

    def stopping(self) -> None:
        self._tell("stopping")
        self._scene.is_running = False

    def ended(self, how: Ending, reason: str) -> None:
        scene = self._scene
        scene.storing.run_ended(scene.now, scene.plant.fastest_period, cleanly=how == "stop")
        self._tell("ended", how, reason)
        scene.is_running = False
        scene.broken_off.update(scene.has)
        scene.end_stall()

    def restored(self) -> None:
        self._scene.storing.is_in_doubt = True
        self._tell("restored")

    def stalled(self, seconds: float) -> None:
        self._scene.stall(seconds)
        self._tell("stalled", seconds)

    def disk_troubled(self, seconds: float) -> None:
        # The disk's time runs on through an overrun, so this is if anything too long.
        self._scene.storing.disk_troubled(self._scene.now, seconds)

    def recorded(self, items: Sequence[list[Any]]) -> None:
        self._tell("recorded", items)
