"""Virtual time: the scan and the models, taking turns as fast as they can.

At each instant: events due, sample, solve (fastest task first), apply, record. The models then advance to
the next instant with their inputs held.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Final

from loopwright.core.component import Refused
from loopwright.core.device import Reading
from loopwright.core.durations import NS, to_ns
from loopwright.core.events import Event
from loopwright.core.signals import BAD, GOOD, Signal
from loopwright.core.text import suggest
from loopwright.engine.outputs import OutputReport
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


class Simulation:
    """One scenario. Iterate over it for the time of each recorded row, and read `signals` at each."""

    def __init__(self, plant: Plant, scenario: str | Scenario) -> None:
        self.scenario = find_scenario(plant, scenario) if isinstance(scenario, str) else scenario
        self._plant = plant
        self._controller = Controller(plant)
        self.signals: Mapping[str, Signal] = self._controller.signals
        self._world = World(self._controller.wiring)
        self._player = Player(self.scenario, self._controller)
        self._changes = plant_changes(self.scenario, plant.layout)
        self._events: deque[Event] = deque(maxlen=_KEPT_EVENTS)
        self._complete = False
        devices = plant.layout.devices
        self._readings = {
            name: [Reading(self.signals[one.port.name].value, BAD) for one in device.inputs]
            for name, device in devices.items()
        }
        self._poll_ns = {
            name: to_ns(device.config.poll or plant.tasks[plant.task_of[name]].period)
            for name, device in devices.items()
        }
        self._next_poll_ns = dict.fromkeys(devices, 0)
        self._rows = self._run()

    def __iter__(self) -> Iterator[float]:
        return self._rows

    def finish(self) -> Verdict:
        """Run whatever is left, and judge the scenario."""
        for _ in self._rows:
            pass
        return self._player.verdict(self._complete, list(self._events))

    def _run(self) -> Iterator[float]:
        try:
            yield from self._instants()
        except ModelError as error:
            self._player.fail("models", str(error))
        else:
            self._complete = True

    def _instants(self) -> Iterator[float]:
        controller, world, player = self._controller, self._world, self._player
        periods = [(name, to_ns(task.period)) for name, task in self._plant.tasks.items()]
        fastest_ns = periods[0][1]
        record_ns = to_ns(self.scenario.record) if self.scenario.record else None
        intervals = [period for _, period in periods] + ([record_ns] if record_ns else [])
        self._start()
        now = 0
        while now <= player.duration_ns:
            world.advance_to(now)
            if self._changes and now % fastest_ns == 0:
                self._change_plant(now)
            world.observe()
            if self._readings:
                controller.take(self._sample(now))
            for task, period in periods:
                if now % period == 0:
                    commands = player.commands(now) if task == controller.fastest else ()
                    events, replies = controller.scan(task, now // period, (), commands)
                    if events or task == controller.fastest:
                        self._events += events
                        player.hear(replies, events)
            if self._readings:
                self._quantise_outputs()
            world.apply()
            player.observe(now)
            if record_ns is None or now % record_ns == 0:
                yield now / NS
            now = min([now - now % interval + interval for interval in intervals])

    def _start(self) -> None:
        controller = self._controller
        self._world.observe()
        samples = [
            sample._replace(reports=[OutputReport(one.port.name, GOOD) for one in device.outputs])
            for sample, device in zip(self._sample(0), self._plant.layout.devices.values(), strict=True)
        ]
        self._next_poll_ns = dict.fromkeys(self._next_poll_ns, 0)
        controller.take(samples)
        for tag, value in self._world.rest.items():
            controller.arbiters[tag].assume(value)
        controller.start()

    def _change_plant(self, now: int) -> None:
        while self._changes and self._changes[0][0] <= now:
            at_ns, values = self._changes.popleft()
            try:
                self._world.set(values)
            except Refused as refusal:
                self._player.refused_by_plant(at_ns, str(refusal))

    def _sample(self, now: int) -> Iterator[Sample]:
        """A device that is polled more slowly than the fastest task keeps its readings in between."""
        for name, device in self._plant.layout.devices.items():
            poll_ns, readings = self._poll_ns[name], self._readings[name]
            if now >= self._next_poll_ns[name] or poll_ns <= to_ns(self._plant.fastest_period):
                self._next_poll_ns[name] = now - now % poll_ns + poll_ns
                for index, point in enumerate(device.inputs):
                    reading = self._world.truth(point.port.name)
                    if reading.quality is not BAD:
                        reading = device.convert(point.port.name, reading.value)
                    readings[index] = (
                        reading if reading.quality is not BAD else Reading(readings[index].value, BAD)
                    )
                yield Sample(name, readings)

    def _quantise_outputs(self) -> None:
        for device in self._plant.layout.devices.values():
            for point in device.outputs:
                arbiter = self._controller.arbiters[point.port.name]
                if arbiter.command is not None:
                    arbiter.tag.value = device.convert(point.port.name, arbiter.command).value
