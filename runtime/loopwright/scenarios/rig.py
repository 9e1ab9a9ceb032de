"""The models in real time, behind the devices' emulators: what `plant`, `hil` and `run --simulate` serve."""

import asyncio
import os
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from typing import Any, Final, NamedTuple

from loopwright.core.component import Refused
from loopwright.core.device import DeviceError
from loopwright.core.service import LOOPBACK, is_loopback
from loopwright.plantfile.entries import Scenario
from loopwright.plantfile.plant import Plant
from loopwright.scenarios.player import PlantChange, plant_changes
from loopwright.scenarios.world import ModelError, World


class Listening(NamedTuple):
    """Where to serve. By default: on loopback, at each link's own port, and on ptys."""

    host: str | None = None
    port: int | None = None
    """The first of a series to take instead. 0 takes any that are free, and nothing from the file."""
    open_ports: bool = False
    """Serve on the serial ports that the file names."""


PRIVATE: Final = Listening(LOOPBACK, 0)


def real_sources(plant: Plant, simulated: Collection[str]) -> list[str]:
    """The tags of real devices that the models read."""
    declared = (
        (name, plant.layout.signals.get(name)) for name in dict.fromkeys(plant.layout.model_inputs.values())
    )
    return [
        name
        for name, one in declared
        if one and one.owner in plant.layout.devices and one.owner not in simulated
    ]


class Rig(World):
    """A `ServedBench` for the named devices. The plant stands at rest until `start`."""

    def __init__(
        self, plant: Plant, devices: Collection[str], scenario: Scenario | None, listening: Listening
    ) -> None:
        World(plant, plant.wire()).advance_to(1)  # so that a model's slow first step is over
        wiring = plant.wire()
        super().__init__(plant, wiring, scenario.seed if scenario else 0, real_sources(plant, devices))
        self.signals = wiring.signals
        self.on_refusal: Callable[[int, str], object] = lambda at_ns, reason: None
        self._devices = [plant.layout.devices[name] for name in devices]
        self._listening, self._port = listening, listening.port
        changes = plant_changes(scenario, plant.layout) if scenario else ()
        self._changes = deque(sorted(changes, key=self._due_ns))
        self._error: ModelError | None = None
        self._epoch_ns: int | None = None

    def _due_ns(self, change: PlantChange) -> int:
        """As in `sim`: an upset comes at its own time, and anything else at the next scan."""
        return change.at_ns if change.interruption else -(-change.at_ns // self.scan_ns) * self.scan_ns

    async def serve(self) -> dict[str, dict[str, Any]]:
        """Start the emulators. Gives, for each device, the plant-file keys that reach it."""
        keys = {}
        for device in self._devices:
            try:
                keys[device.name] = await device.emulate(self)
            except DeviceError as error:
                raise DeviceError(f"{device.name}: {error}") from None
        self.observe()
        return keys

    def start(self, epoch_ns: int | None, speed: float) -> None:
        """Let plant time run from `epoch_ns` on the monotonic clock of all processes. None pauses it."""
        self._epoch_ns, self.speed = epoch_ns, speed

    async def keep_up(self, after_each: Callable[[], None] = lambda: None) -> None:
        """Advance the models between requests, so that none finds much to do. Ends only with a ModelError."""
        while self._error is None:
            await asyncio.sleep(min(max(self.scan_ns / 1e9 / self.speed, 0.005), 0.1))
            self.catch_up()
            after_each()
        raise self._error

    async def aclose(self) -> None:
        await self.shared.close()

    def address(self, host: str, port: int) -> tuple[str, int]:
        if self._port is not None:
            port = self._port
            self._port += bool(port)
        own = is_loopback(host) and host != "localhost"
        return self._listening.host or (host if own else LOOPBACK), port

    def may_use(self, path: str) -> bool:
        if self._listening.port == 0:
            return False
        return self._listening.open_ports or not (os.path.lexists(path) or path.startswith("/dev/"))

    def follow(self, values: Mapping[str, float | bool]) -> None:
        """Take the present values of `real_sources`."""
        self.catch_up()
        for tag, value in values.items():
            self.write(tag, value)

    def catch_up(self) -> None:
        if self._epoch_ns is None or self._error:
            return
        now_ns = round((time.monotonic_ns() - self._epoch_ns) * self.speed)
        try:
            self.apply()
            while self._changes and (due_ns := self._due_ns(self._changes[0])) <= now_ns:
                self.advance_to(due_ns)
                change = self._changes.popleft()
                try:
                    self.set(change.values, change.faults)
                    if change.interruption:
                        self.interrupt(change.interruption)
                except Refused as refusal:
                    self.on_refusal(change.at_ns, str(refusal))
                self.observe()
            self.advance_to(now_ns)
            self.observe()
        except ModelError as error:
            self._error = error
