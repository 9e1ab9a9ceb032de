"""The fast way to play a scenario that has no upsets: the scan and the drivers, with no event loop or store.

Each device's own driver is joined straight to its emulator, and is resumed by hand.
"""

import functools
import types
from collections.abc import Callable, Coroutine, Generator, Sequence
from typing import Any

from loopwright.core.device import Device
from loopwright.core.durations import NS, to_ns
from loopwright.core.events import Event, Level
from loopwright.engine.io.poller import Poller
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Sample
from loopwright.plantfile.entries import Scenario
from loopwright.scenarios.expectations import Breach
from loopwright.scenarios.player import Player
from loopwright.scenarios.world import World
from loopwright.simulation.start import start_at_rest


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


class ScanOnly:
    def __init__(self, controller: Controller, scenario: Scenario, on_event: Callable[[Event], None]) -> None:
        self._controller, self._on_event = controller, on_event
        self.world = VirtualWorld(controller.plant, controller.wiring, scenario.seed)
        self.player = Player(scenario, controller)
        self._periods = [(name, to_ns(task.period)) for name, task in controller.plant.tasks.items()]
        self._devices: list[_Device] = []

    def _report(self, level: Level, source: str, message: str) -> None:
        self._on_event(Event(self.world.now_ns / NS, level, source, message))

    def start(self) -> None:
        plant, world = self._controller.plant, self.world
        for name, device in plant.layout.devices.items():
            poller = Poller(plant, name, device.simulate(world), self._report, clock=lambda: world.now_ns)
            self._devices.append(_Device(device, poller, plant.task_of[name], to_ns(plant.poll_of(name))))
        world.observe()
        for one in self._devices:
            one.work(0, 0)
        start_at_rest(self._controller, self._samples(), world.rest)

    def play(self, now: int, until: int) -> None:
        for task, period in self._periods:
            if now % period == 0:
                self._scan(task, now, period)

    def finish(self) -> Sequence[Breach]:
        return ()

    def close(self) -> None:
        """It holds nothing."""

    def _scan(self, task: str, now: int, period: int) -> None:
        controller, fastest = self._controller, task == self._controller.fastest
        for one in self._devices:
            one.ask(task, now)
            one.work(now, self.world.scan_ns // 2)
        commands = self.player.commands(now) if fastest else ()
        samples = self._samples() if self._devices else ()
        outcome = controller.scan(task, now // period, samples, commands)
        if outcome.events or outcome.replies or self.player.is_waiting:
            for event in outcome.events:
                self._on_event(event)
            self.player.hear(outcome.replies, outcome.events)
        for one in self._devices:
            if one.device.outputs:
                refresh = task == one.task and not one.poller.runs_free
                one.poller.send(controller.demand(one.device.name), refresh=refresh, feed=fastest)
                one.work(now, self.world.scan_ns // 2)
            for point in one.device.outputs:
                output = controller.outputs[point.port.name]
                if output.command is not None:
                    output.tag.value = one.quantise(point.port.name, output.command)

    def _samples(self) -> list[Sample]:
        return [sample for one in self._devices if (sample := one.poller.sample(self.world.now_ns))]
