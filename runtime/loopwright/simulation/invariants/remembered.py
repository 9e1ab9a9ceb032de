"""For `good-means-good`: a block that depends on its past must not lose that past and call it good."""

import math
from collections.abc import Callable
from typing import Final, NamedTuple

from loopwright.core.expressions import Expression
from loopwright.core.signals import BAD, GOOD, Signal
from loopwright.engine.scan.commands import Command
from loopwright.plantfile.dataflow import upstream
from loopwright.plantfile.entries import Entry
from loopwright.plantfile.plant import Plant
from loopwright.simulation.invariants.outputs import DeviceOutput, Level, show, type_of
from loopwright.simulation.invariants.scene import Scene, fails, is_addressed, names_in

_STORED_WITHIN: Final = 3.0
"""A value that has stood for this long, and a scan, is in the store."""
_COUNTING: Final = ("totaliser", "counter")


class _Past(NamedTuple):
    value: Level
    since: float
    keys: object
    """Those of its block."""


def depends_on_its_past(plant: Plant, entry: Entry) -> bool:
    kind = type_of(entry)
    if kind == "calc":
        return entry.name in upstream(plant.graph, entry.name, lambda step: _is_calc(plant, step))
    return kind in ("latch", *_COUNTING) or (kind == "sample-hold" and entry.config.when is not None)


def _is_calc(plant: Plant, step: str) -> bool:
    return step in plant.layout.entries and type_of(plant.layout.entries[step]) == "calc"


class Remembered:
    def __init__(self, scene: Scene, breach: Callable[[str, str, str], None]) -> None:
        self._scene, self._breach = scene, breach
        self._blocks: list[Entry] = []
        self._pasts: dict[str, _Past] = {}
        self._carried: dict[str, _Past] = {}  # as they were before the last restart or reload
        self._unchecked: list[Entry] = []
        self._upset = ""
        self._totals_at_rest: dict[str, tuple[float, dict[str, Level]]] = {}  # when each output came to rest
        self._rolled_back: set[str] = set()

    def forget(self) -> None:
        self._pasts.clear()
        self._totals_at_rest.clear()

    def ended(self, *, cleanly: bool) -> None:
        stored_up_to = self._scene.storing.stored_up_to
        is_whole = cleanly and stored_up_to >= self._scene.now
        steady = math.inf if is_whole else stored_up_to - _STORED_WITHIN - self._scene.plant.fastest_period
        self._pasts = {name: one for name, one in self._pasts.items() if one.since <= steady}
        self._totals_at_rest = {
            tag: one for tag, one in self._totals_at_rest.items() if one[0] <= stored_up_to
        }

    def taken_over(self, upset: str) -> None:
        scene, plant = self._scene, self._scene.plant
        blocks = plant.layout.section("blocks")
        self._blocks = [one for one in blocks if depends_on_its_past(plant, one)]
        names = {one.name: one.raw for one in self._blocks}
        self._carried = {name: one for name, one in self._pasts.items() if names.get(name) == one.keys}
        self._pasts = dict(self._carried)
        self._unchecked, self._upset = blocks if self._carried else [], upset
        self._rolled_back = {
            tag
            for tag, (_, totals) in self._totals_at_rest.items()
            if any(
                name in scene.signals and scene.signals[name].value < total for name, total in totals.items()
            )
        }

    def applied(self, command: Command) -> None:
        for name in names_in(command):
            self._carried.pop(name, None)
        for tag in (tag for tag, one in self._scene.outputs.items() if is_addressed(command, one)):
            self._rolled_back.discard(tag)
            self._totals_at_rest.pop(tag, None)

    def scanned(self, task: str) -> None:
        scene, task_of = self._scene, self._scene.plant.task_of
        if self._unchecked:
            for entry in (one for one in self._unchecked if task_of[one.name] == task):
                self._check(entry)
            self._unchecked = [one for one in self._unchecked if task_of[one.name] != task]
        for entry in self._blocks:
            out, past = scene.port(entry, "out"), self._pasts.get(entry.name)
            if out.quality is BAD:
                self._pasts.pop(entry.name, None)
            elif past is None or past.value != out.value:
                self._pasts[entry.name] = _Past(out.value, scene.now, entry.raw)
        for tag in list(self._rolled_back):
            totals = self._totals_at_rest[tag][1].items()
            if (
                tag not in scene.outputs
                or scene.has_had_time(scene.outputs[tag], scene.started_at)
                or all(
                    name not in scene.signals or scene.signals[name].value >= total for name, total in totals
                )
            ):
                self._rolled_back.discard(tag)

    def _check(self, entry: Entry) -> None:
        """After its first step."""
        out = self._scene.signals.get(f"{entry.name}.out")
        expected = self._expected(entry) if out is not None and out.quality is GOOD else None
        if out is not None and expected is not None and not math.isclose(out.value, expected, rel_tol=1e-9):
            text = f"after {self._upset}, {out.name} is {show(out.value)} and good; "
            text += f"from its past it is {show(expected)}"
            self._breach(f"{type_of(entry)}-forgot", entry.name, text)

    def _expected(self, entry: Entry) -> Level | None:
        """None where that cannot be told."""
        kind, config, past = type_of(entry), entry.config, self._carried.get(entry.name)
        if kind == "calc":
            return self._from_past(entry, config.expr)
        if past is None or kind in _COUNTING:  # a count that may have missed something is never good
            return None
        conditions = (config.set, config.reset) if kind == "latch" else (config.when,)
        formulas = [self._scene.bind(one) for one in conditions if one is not None]
        return past.value if all(one is not None and fails(one) for one in formulas) else None

    def _from_past(self, entry: Entry, expression: Expression) -> Level | None:
        scene, task_of = self._scene, self._scene.plant.task_of
        earlier: dict[str, Signal] = {}
        for name in (read.name for read in expression.references if read.previous):
            owner = name.removesuffix(".out")
            if owner not in self._carried or task_of[owner] != task_of[entry.name]:
                return None
            earlier[name] = Signal(name, scene.signals[name].port)
            earlier[name].give(self._carried[owner].value, GOOD)
        formula = scene.bind(expression, earlier.__getitem__) if earlier else None
        value, quality = formula() if formula else (None, BAD)
        return None if quality is BAD else value

    def moved(self, output: DeviceOutput, before: Level, value: Level) -> None:
        """What a total has brought to rest must not start again because the total has slipped back."""
        scene, tag = self._scene, output.tag
        if output.stands_for(value, output.safe):
            if scene.is_running and output.stands_for(value, scene.request(output)):
                counting = (
                    one
                    for one in output.behind.values()
                    if type_of(one) in _COUNTING and not one.config.reset
                )
                totals = {f"{one.name}.out": scene.port(one, "out").value for one in counting}
                self._totals_at_rest[tag] = (scene.now, totals)
            return
        totals = self._totals_at_rest.pop(tag, (0.0, {}))[1]
        if tag in self._rolled_back and output.stands_for(value, scene.request(output)) and not output.loops:
            slips = (
                f"{name} back from {show(total)} to {show(scene.signals[name].value)}"
                for name, total in totals.items()
            )
            self._breach(
                "total-slipped-back",
                tag,
                f"{tag} went to {show(value)} again: {self._upset} took {', '.join(slips)}",
            )
        self._rolled_back.discard(tag)
