"""What was answered as stored survives any crash."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from loopwright.core.config import Ref
from loopwright.core.signals import Value
from loopwright.core.text import show_value
from loopwright.engine.scan.commands import Command, Set
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.dataflow import is_loop
from loopwright.plantfile.entries import Entry
from loopwright.simulation.invariants.checker import Checker, at
from loopwright.simulation.invariants.scene import Scene
from loopwright.storage import store
from loopwright.storage.directory import StateError


@dataclass
class _Entered:
    value: Value
    keys: object
    """Those of its block. Where the file has been edited since, the file wins."""
    command: Mapping[str, object]
    stored_at: float | None = None


class StoredMeansStored(Checker):
    name = "stored-means-stored"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._entered: dict[str, _Entered] = {}
        self._journalled: Counter[str] = Counter()

    def applied(self, command: Command) -> None:
        scene, layout = self.scene, self.scene.plant.layout
        values = command.values if isinstance(command, Set) else {}
        for name in values:
            self._entered.pop(name, None)
            owner, _, key = name.partition(".")
            if owner in layout.entries and self._comes_back(layout.entries[owner], key):
                self._entered[name] = _Entered(
                    scene.controller.read(name)[0], layout.entries[owner].raw, values
                )

    def _comes_back(self, entry: Entry, key: str) -> bool:
        """A loop's mode, its set point unless that follows something, and any parameter that is a number."""
        layout = self.scene.plant.layout
        if is_loop(layout, entry.name) and key in ("sp", "mode"):
            return key == "mode" or not (entry.config.sp_tracks_pv or isinstance(entry.config.sp, Ref))
        if layout.parameter(f"{entry.name}.{key}") is None:
            return False
        return isinstance(
            getattr(self.scene.controller.wiring.blocks[entry.name].config, key, None), int | float
        )

    def answered(self, command: Command, answer: Mapping[str, Any]) -> None:
        if not answer.get("stored"):
            return
        self._journalled[answer["message"]] += 1
        for entered in self._entered.values():
            if isinstance(command, Set) and entered.command == command.values and entered.stored_at is None:
                entered.stored_at = self.scene.time

    def look(self) -> None:
        """A fault may change a mode, and a limit a set point."""
        read = self.scene.controller.read
        for name in [name for name, one in self._entered.items() if read(name)[0] != one.value]:
            del self._entered[name]

    def watch(self) -> None:
        entries = self.scene.plant.layout.entries
        for name, entered in list(self._entered.items()):
            entry = entries.get(name.partition(".")[0])
            if entry is None or entry.raw != entered.keys:
                del self._entered[name]

    def started(self, controller: Controller) -> None:
        for name, entered in list(self._entered.items()):
            value = controller.read(name)[0]
            if entered.stored_at is None:
                del self._entered[name]
            elif value != entered.value and value != "manual":  # a restart may put any loop in manual
                text = f"{name} has come back as {show_value(value)}; {show_value(entered.value)} "
                text += f"was answered as stored at {at(entered.stored_at)}"
                self.breach("entry-lost", name, text)
        if self._journalled:
            self._check_journal()

    def _check_journal(self) -> None:
        try:
            lines = [one.message for one in store.events(self.scene.run.pc.disk.directory, 0.0, float("inf"))]
        except StateError:
            lines = []
        found = Counter(line.partition(": ")[2] for line in lines)
        for message in self._journalled - found:
            self.breach(
                "journal-line-lost", "journal", f'the journal lacks "{message}", which was answered as stored'
            )

    def restored(self) -> None:
        self._entered.clear()
        self._journalled.clear()
