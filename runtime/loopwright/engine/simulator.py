"""Virtual time: the scan, the drivers and the models, taking turns as fast as they can.

At each instant: events due, sample, solve (fastest task first), apply, record. The models then advance to
the next instant with their inputs held. Each device's own driver runs, joined straight to its emulator.
"""

import functools
import types
from collections import deque
from collections.abc import Callable, Coroutine, Generator, Iterator, Mapping
from typing import Any, Final

from loopwright.core.component import Refused
from loopwright.core.device import Device, DeviceError
from loopwright.core.durations import NS, to_ns
from loopwright.core.events import Event, Level
from loopwright.core.signals import Signal
from loopwright.core.text import suggest
from loopwright.engine.poller import Poller
from loopwright.engine.scan import Controller, Sample
from loopwright.engine.scenario import Player, Verdict, plant_changes
from loopwright.engine.world import ModelError, World
from loopwright.plantfile.entries import Scenario
from loopwright.plantfile.plant import Plant

_KEPT_EVENTS: Final = 10_000


def find_scenario(plant: Plant, name: str) -> Scenario:
    """Raises ValueError, with the remedy, for an unknown name."""
    if name not in plant.scenarios:
        raise ValueError(f"{plant.file} has no scenario {name}; {suggest(name, plant.scenarios)}")
    return plant.scenarios[name]


class VirtualWorld(World):
    @types.coroutine
    def wait(self, seconds: float) -> Generator[float, None, None]:
        yield seconds


class _Device:
    """A poller with no event loop: its cycle is resumed by hand when the time that it waits for has come."""

    def __init__(self, device: Device[Any], poller: Poller, task: str, poll_ns: int) -> None:
        self.device, self.quantise = device, functools.lru_cache(4 * len(device.outputs))(device.quantise)
        self.poller, self.task, self._poll_ns = poller, task, poll_ns
        self._cycle: Coroutine[Any, None, None] | None = None
        self._resume_ns = self._next_poll_ns = 0

    def ask(self, task: str, now_ns: int) -> None:
        if not self.poller.runs_free:
            if task == self.task:
                self.poller.request()
        elif now_ns >= self._next_poll_ns:
            self._next_poll_ns = now_ns - now_ns % self._poll_ns + self._poll_ns
            self.poller.poll()

    def work(self, now_ns: int, patience_ns: int) -> None:
        while self._cycle is not None or self.poller.has_work:
            if self._cycle is None:
                self._cycle, self._resume_ns = self.poller.cycle(), now_ns
            if self._resume_ns > now_ns + patience_ns:
                return
            try:
                self._resume_ns += to_ns(self._cycle.send(None))
            except StopIteration:
                self._cycle = None


class Simulation:
    """One scenario. Iterate over it for the time of each recorded row, and read `signals` at each."""

    def __init__(self, plant: Plant, scenario: str | Scenario) -> None:
        self.scenario = find_scenario(plant, scenario) if isinstance(scenario, str) else scenario
        self._plant = plant
        self._controller = Controller(plant)
        self.signals: Mapping[str, Signal] = self._controller.signals
        self.wiring = self._controller.wiring
        self._world = VirtualWorld(plant, self.wiring, self.scenario.seed)
        self._player = Player(self.scenario, self._controller)
        self._changes = plant_changes(self.scenario, plant.layout)
        self._events: deque[Event] = deque(maxlen=_KEPT_EVENTS)
        self._devices: list[_Device] = []
        self._watchers: list[Callable[[int], None]] = [self._player.observe]
        self.measures = {name: meter.config for name, meter in self._player.meters.items()}
        self._complete = False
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
        return self._player.verdict(self._complete, list(self._events))

    def _run(self) -> Iterator[float]:
        try:
            self._start()
            yield from self._instants()
        except (ModelError, DeviceError) as error:
            self._player.fail("models", str(error))
        else:
            self._complete = True

    def _report(self, level: Level, source: str, message: str) -> None:
        self._events.append(Event(self._world.now_ns / NS, level, source, message))

    def _start(self) -> None:
        plant, controller, world = self._plant, self._controller, self._world
        for name, device in plant.layout.devices.items():
            poller = Poller(plant, name, device.simulate(world), self._report, clock=lambda: world.now_ns)
            self._devices.append(_Device(device, poller, plant.task_of[name], to_ns(plant.poll_of(name))))
        world.observe()
        for one in self._devices:
            one.work(0, 0)
        # There is no hardware whose output a loop must take over, so `initial` comes before the model's rest.
        controller.take(
            sample._replace(reports=[report._replace(value=None) for report in sample.reports])
            for sample in self._samples()
        )
        for tag, value in world.rest.items():
            controller.arbiters[tag].assume(value)
        controller.start()
        self._player.start()

    def _instants(self) -> Iterator[float]:
        world, player = self._world, self._player
        periods = [(name, to_ns(task.period)) for name, task in self._plant.tasks.items()]
        record_ns = to_ns(self.scenario.record) if self.scenario.record else None
        intervals = [period for _, period in periods] + ([record_ns] if record_ns else [])
        shortest, now = min(intervals), 0
        uneven = [interval for interval in intervals if interval % shortest]
        while now <= player.duration_ns:
            world.advance_to(now)
            if self._changes and now % world.scan_ns == 0:
                self._change_plant(now)
            world.observe()
            for task, period in periods:
                if now % period == 0:
                    self._scan(task, now, period)
            world.apply()
            for watcher in self._watchers:
                watcher(now)
            if record_ns is None or now % record_ns == 0:
                yield now / NS
            before, now = now, now - now % shortest + shortest
            for interval in uneven:
                now = min(now, before - before % interval + interval)

    def _scan(self, task: str, now: int, period: int) -> None:
        controller, fastest = self._controller, task == self._controller.fastest
        for one in self._devices:
            one.ask(task, now)
            one.work(now, self._world.scan_ns // 2)
        commands = self._player.commands(now) if fastest else ()
        samples = self._samples() if self._devices else ()
        outcome = controller.scan(task, now // period, samples, commands)
        if outcome.events or outcome.replies or self._player.is_waiting:
            self._events += outcome.events
            self._player.hear(outcome.replies, outcome.events)
        for one in self._devices:
            if one.device.outputs:
                refresh = task == one.task and not one.poller.runs_free
                one.poller.send(controller.demand(one.device.name), refresh=refresh, feed=fastest)
                one.work(now, self._world.scan_ns // 2)
            for point in one.device.outputs:
                arbiter = controller.arbiters[point.port.name]
                if arbiter.command is not None:
                    arbiter.tag.value = one.quantise(point.port.name, arbiter.command)

    def _samples(self) -> list[Sample]:
        return [sample for one in self._devices if (sample := one.poller.sample(self._world.now_ns))]

    def _change_plant(self, now: int) -> None:
        while self._changes and self._changes[0].at_ns <= now:
            change = self._changes.popleft()
            try:
                self._world.set(change.values, change.faults)
            except Refused as refusal:
                self._player.refused_by_plant(change.at_ns, str(refusal))
