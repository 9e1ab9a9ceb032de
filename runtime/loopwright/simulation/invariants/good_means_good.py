"""Nothing good is computed from a bad or stale input, and no remembered value is silently replaced."""

import ast
from collections.abc import Iterator
from typing import Final

from loopwright.core.expressions import Expression
from loopwright.core.signals import BAD, GOOD, UNCERTAIN, Signal
from loopwright.engine.scan.commands import Command
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Outcome
from loopwright.plantfile.dataflow import is_loop
from loopwright.plantfile.entries import Entry
from loopwright.simulation.invariants.checker import Checker, at
from loopwright.simulation.invariants.outputs import DeviceOutput, Level, type_of
from loopwright.simulation.invariants.remembered import Remembered
from loopwright.simulation.invariants.scene import Scene
from loopwright.simulation.onlooker import Ending

_PASS_ON_QUALITY: Final = (
    *("lag", "lead-lag", "second-order", "transfer-function", "rate-limit", "table", "ratio", "totaliser"),
    *("butterworth", "median", "moving-mean", "selector", "split-range", "on-off", "time-proportioning"),
    *("calc", "timer", "edge", "counter"),
)


def _always_read(node: ast.AST) -> Iterator[str]:
    """The signals of an expression, less those in `good`, `bad`, `previous` or a branch."""
    match node:
        case ast.Call(func=ast.Name(id="good" | "bad" | "previous")):
            return
        case ast.Call(args=children):
            pass
        case ast.IfExp(test=test):
            children = [test]
        case ast.Name() | ast.Attribute():
            yield ast.unparse(node)
            return
        case _:
            children = [one for one in ast.iter_child_nodes(node) if isinstance(one, ast.expr)]
    for child in children:
        yield from _always_read(child)


def _needed_by(entry: Entry) -> set[str]:
    expressions = {key: one for key, one in entry.values.items() if isinstance(one, Expression)}
    plain = {read.name for path, read in entry.reads if path[2] not in expressions and not read.previous}
    return plain.union(*(_always_read(one.tree) for key, one in expressions.items() if key != "pause"))


class GoodMeansGood(Checker):
    name = "good-means-good"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._results: dict[str, list[tuple[Signal, list[Signal]]]] = {}  # by task, each with what it needs
        self._loops: list[tuple[Entry, Signal]] = []
        self._remembered = Remembered(scene, self.breach)

    def watch(self) -> None:
        plant, signals = self.scene.plant, self.scene.signals
        self._results = {task: [] for task in plant.tasks}
        for entry in plant.layout.section("blocks"):
            if type_of(entry) in _PASS_ON_QUALITY and not entry.values.get("pause"):
                needs = [signals[name] for name in sorted(_needed_by(entry)) if name in signals]
                results = plant.layout.results(entry.name)
                self._results[plant.task_of[entry.name]] += [(signals[name], needs) for name in results]
        loops = (one for one in plant.layout.section("blocks") if is_loop(plant.layout, one.name))
        self._loops = [(one, signals[one.config.pv]) for one in loops if one.config.pv in signals]

    def scanned(self, task: str, outcome: Outcome) -> None:
        for result, needs in self._results[task]:
            for signal in needs:
                if signal.quality is BAD and result.quality is GOOD:
                    block = result.name.partition(".")[0]
                    self.breach("good-from-bad", block, f"{result.name} is good, though {signal.name} is bad")
        self._remembered.scanned(task)

    def look(self) -> None:
        scene = self.scene
        for loop, measurement in self._loops:
            if (
                measurement.quality is BAD
                and scene.is_in_control(loop)
                and scene.port(loop, "out").quality is not BAD
            ):
                self.breach(
                    "control-on-bad",
                    loop.name,
                    f"{loop.name} is in control, though {measurement.name} is bad",
                )
        for name, since in scene.silent_since.items():
            device = scene.plant.layout.devices.get(name)
            if device is None or scene.now - since <= scene.delays[name].notice:
                continue
            for tag in (one.port.name for one in device.inputs):
                # An instrument's total may rightly stay uncertain, because it will catch up.
                worst = GOOD if scene.controller.wiring.blocks.get(name) else UNCERTAIN
                if scene.signals[tag].quality <= worst and tag not in scene.forces:
                    self.breach(
                        "stale-input",
                        tag,
                        f"{tag} is not bad, though {name} has not answered for {at(scene.now - since)}",
                    )

    def applied(self, command: Command) -> None:
        self._remembered.applied(command)

    def started(self, controller: Controller) -> None:
        self._remembered.taken_over("the restart")

    def reloaded(self, controller: Controller) -> None:
        self._remembered.taken_over("the reload")

    def ended(self, how: Ending, reason: str) -> None:
        self._remembered.ended(cleanly=how == "stop")

    def restored(self) -> None:
        self._remembered.forget()

    def moved(self, output: DeviceOutput, before: Level, value: Level) -> None:
        self._remembered.moved(output, before, value)
