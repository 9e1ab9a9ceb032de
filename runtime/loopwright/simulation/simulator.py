"""A scenario in virtual time: the controller and the models take turns, as fast as they can.

At each instant: events due, sample, solve (fastest task first), apply, record. The models then advance to
the next instant with their inputs held.
"""

import heapq
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Final, Protocol

from loopwright.core.component import Refused
from loopwright.core.device import DeviceError
from loopwright.core.durations import NS, to_ns
from loopwright.core.events import Event
from loopwright.core.signals import Signal
from loopwright.core.text import suggest
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.entries import Scenario
from loopwright.plantfile.plant import Plant
from loopwright.scenarios.expectations import Breach, Check
from loopwright.scenarios.player import Player, Verdict, plant_changes
from loopwright.scenarios.world import ModelError, World
from loopwright.simulation.scan_only import ScanOnly

_KEPT_EVENTS: Final = 10_000


def find_scenario(plant: Plant, name: str) -> Scenario:
    """Raises ValueError, with the remedy, for an unknown name."""
    if name not in plant.scenarios:
        raise ValueError(f"{plant.file} has no scenario {name}; {suggest(name, plant.scenarios)}")
    return plant.scenarios[name]


class ControllerSide(Protocol):
    """What runs against the models."""

    @property
    def world(self) -> World: ...

    @property
    def player(self) -> Player: ...

    def start(self) -> None: ...

    def play(self, now: int, until: int) -> None:
        """All that happens from this instant up to the next."""

    def finish(self) -> Sequence[Breach]:
        """After the last instant. Gives the breaches of the built-in invariants."""

    def close(self) -> None: ...


SideMaker = Callable[[Controller, Scenario, Callable[[Event], None]], ControllerSide]


class Simulation:
    """One scenario. Iterate over it for the time of each recorded row, and read `signals` at each."""

    def __init__(self, plant: Plant, scenario: str | Scenario, side: SideMaker | None = None) -> None:
        self.scenario = find_scenario(plant, scenario) if isinstance(scenario, str) else scenario
        if side is None and (self.scenario.needs_whole_runtime or plant.habits):
            # Imported here, because the store and the event loop would slow the start of every command.
            from loopwright.simulation.whole_runtime import WholeRuntime

            side = WholeRuntime
        self._plant = plant
        self.controller = controller = Controller(plant)
        self.signals: Mapping[str, Signal] = controller.signals
        self.wiring = controller.wiring
        self._events: deque[Event] = deque(maxlen=_KEPT_EVENTS)
        self._side = (side or ScanOnly)(controller, self.scenario, self._events.append)
        self._world, self._player = self._side.world, self._side.player
        changes = plant_changes(self.scenario, plant.layout)
        self._changes = deque(change for change in changes if change.interruption is None)
        self._watchers: list[Callable[[int], None]] = [self._player.observe]
        self.measures = {name: meter.config for name, meter in self._player.meters.items()}
        self._verdict: Verdict | None = None
        self._built_in_breaches: Sequence[Breach] = ()
        self._rows = self._run()

    def __iter__(self) -> Iterator[float]:
        return self._rows

    def watch(self, watcher: Callable[[int], None]) -> None:
        """Have it called with the time, in nanoseconds, after every scan and at every recorded row."""
        self._watchers.append(watcher)

    def finish(self) -> Verdict:
        """Run whatever is left, and judge the scenario."""
        for _ in self._rows:
            pass
        verdict = self._verdict or self._player.verdict(False)
        checks = list(verdict.checks)
        for name in self.scenario.built_in_invariants:
            found = [one.as_check() for one in self._built_in_breaches if one.invariant == name]
            checks += found or [Check(f"invariant {name}", "passed" if verdict.complete else "incomplete")]
        return replace(verdict, checks=checks, events=list(self._events))

    @property
    def judged_signals(self) -> list[str]:
        """What the expectations and the invariants read. The built-in ones watch the outputs."""
        tests = [getattr(one, one.tests[0]) for one in self.scenario.expect.values()]
        tests += [one.test[1] for one in self._plant.invariants.values()]
        names = [read.name for test in tests for read in test.references]
        if self.scenario.built_in_invariants:
            outlets = self._plant.layout.outlets
            names += [name for tag in outlets if outlets[tag].output for name in (f"actual({tag})", tag)]
        return names

    @property
    def breaches(self) -> list[Breach]:
        """Of the file's invariants and the built-in ones, after `finish`."""
        return [*(one.breach for one in self._player.invariants if one.breach), *self._built_in_breaches]

    @property
    def journal(self) -> list[Event]:
        """The events, with each breach after those that led to it. Read it after `finish`."""
        breaches = sorted(self.breaches, key=lambda one: one.time)
        broken = (Event(one.time, "error", f"invariant {one.invariant}", one.text) for one in breaches)
        return list(heapq.merge(self._events, broken, key=lambda one: round(one.time, 3)))

    def _run(self) -> Iterator[float]:
        try:
            self._side.start()
            self._player.start()
            yield from self._instants()
            verdict = self._player.verdict(True)  # before the built-in invariants go on beyond the end
            self._built_in_breaches = self._side.finish()
        except (ModelError, DeviceError) as error:
            self._player.fail("models", str(error))
        else:
            self._verdict = verdict
        finally:
            self._side.close()

    def _instants(self) -> Iterator[float]:
        world, play, duration_ns = self._world, self._side.play, self._player.duration_ns
        record_ns = to_ns(self.scenario.record) if self.scenario.record else None
        intervals = [to_ns(task.period) for task in self._plant.tasks.values()]
        intervals += [record_ns] if record_ns else []
        shortest, now = min(intervals), 0
        uneven = [interval for interval in intervals if interval % shortest]
        while now <= duration_ns:
            following = now - now % shortest + shortest
            for interval in uneven:
                following = min(following, now - now % interval + interval)
            world.advance_to(now)
            if self._changes and now % world.scan_ns == 0:
                self._change_plant(now)
            world.observe()
            play(now, following)
            world.apply()
            for watcher in self._watchers:
                watcher(now)
            if record_ns is None or now % record_ns == 0:
                yield now / NS
            now = following

    def _change_plant(self, now: int) -> None:
        while self._changes and self._changes[0].at_ns <= now:
            change = self._changes.popleft()
            try:
                self._world.set(change.values, change.faults)
            except Refused as refusal:
                self._player.refused_by_plant(change.at_ns, str(refusal))
