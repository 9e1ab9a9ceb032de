"""Except by a trip, nothing leaves its rest while a permissive is missing, or before its least time."""

from typing import NamedTuple

from loopwright.core.expressions import Formula
from loopwright.plantfile.entries import Entry
from loopwright.simulation.invariants.checker import Checker, at
from loopwright.simulation.invariants.outputs import DeviceOutput, Level, show, type_of
from loopwright.simulation.invariants.scene import NEVER, Scene, holds


class _Permissive(NamedTuple):
    owner: str
    name: str
    formula: Formula


class StartsArePermitted(Checker):
    name = "starts-are-permitted"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._permissives: list[_Permissive] = []
        self._held_at: dict[tuple[str, str], float] = {}  # when each last held, or was bypassed
        self._rests_since = dict.fromkeys(scene.has, NEVER)  # where a write, or the first start, has left it
        self._parked: set[str] = set()
        self._off_at: dict[str, tuple[float, bool]] = {}  # the time, and whether the controller can know

    def watch(self) -> None:
        scene, layout = self.scene, self.scene.plant.layout
        tests = [
            (entry.name, name, getattr(test, "when", test))
            for entry in layout.section("interlocks", "blocks")
            if entry.section == "interlocks" or type_of(entry) == "motor"
            for name, test in entry.config.permissives.items()
        ]
        self._permissives = [
            _Permissive(owner, name, formula) for owner, name, test in tests if (formula := scene.bind(test))
        ]
        self.look()

    def look(self) -> None:
        scene = self.scene
        for owner, name, formula in self._permissives:
            if holds(formula) or scene.is_bypassed(owner, name):
                self._held_at[owner, name] = scene.now

    def fell(self, output: DeviceOutput, before: Level, value: Level) -> None:
        self._rests_since.pop(output.tag, None)
        if not value and self.scene.can_be_read(output):
            self._off_at[output.tag] = (self.scene.time, False)

    def moved(self, output: DeviceOutput, before: Level, value: Level) -> None:
        scene, tag = self.scene, output.tag
        trip = scene.trip_on(output) if scene.is_running else None
        is_imposed = (
            not scene.is_running
            or output.stands_for(value, output.safe)
            or any(output.stands_for(value, one) for _, one in output.holders)
        )
        if not is_imposed and tag in self._rests_since:
            for interlock, stopped in output.holders:
                # A device that rounds may have the interlock's value while its loop is running beside it.
                was_stopped = output.stands_for(before, stopped) and not output.habits.rounds_to
                if was_stopped or (tag in self._parked and not output.is_switch):
                    self._check_permissives(output, interlock, value)
        if output.writer and output.is_switch and value and not is_imposed and tag not in scene.forces:
            if output.writer in output.motors and tag in self._rests_since:
                self._check_permissives(output, output.writer, value)
            self._check_rest(output, output.writer)
        is_parked = not scene.is_running or (trip is not None and output.stands_for(value, trip[1]))
        (self._parked.add if is_parked and is_imposed else self._parked.discard)(tag)
        self._rests_since[tag] = scene.now
        if not value:
            self._off_at[tag] = (scene.time, True)

    def _check_permissives(self, output: DeviceOutput, owner: Entry, value: Level) -> None:
        """A start that was permitted when it was decided may take its time on the way."""
        scene, tag = self.scene, output.tag
        decided_after = (
            self._rests_since[tag] - scene.delays[output.device].round - 2 * scene.plant.fastest_period
        )
        for one in self._permissives:
            held_at = self._held_at.get((one.owner, one.name), NEVER)
            if one.owner == owner.name and (
                held_at < max(decided_after, scene.started_at) or scene.has_had_time(output, held_at)
            ):
                text = f"{tag} went to {show(value)} without the permissive {one.name} of {one.owner}"
                self.breach("permissive-missing", tag, text)

    def _check_rest(self, output: DeviceOutput, writer: Entry) -> None:
        scene, tag = self.scene, output.tag
        if tag not in self._off_at or not hasattr(writer.config, "min_off"):
            return
        off_at, is_known = self._off_at[tag]
        least = scene.controller.wiring.blocks[writer.name].config.min_off
        slack = scene.plant.fastest_period + scene.delays[output.device].round
        if (is_known or tag in scene.broken_off) and scene.time - off_at < least - slack:
            text = f"{tag} went on after a rest of {at(scene.time - off_at)}; "
            text += f"the min_off of {writer.name} is {at(least)}"
            self.breach("rest-too-short", tag, text)
