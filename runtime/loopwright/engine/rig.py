"""The models in real time, behind the devices' emulators: what `plant` and `hil` serve."""

import asyncio
import ipaddress
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from loopwright.core.component import Refused
from loopwright.core.device import DeviceError, Reading, Shared
from loopwright.core.durations import to_ns
from loopwright.core.signals import GOOD
from loopwright.engine.scenario import plant_changes
from loopwright.engine.world import ModelError, World
from loopwright.plantfile.entries import Scenario
from loopwright.plantfile.plant import Plant

LOOPBACK = "127.0.0.1"


class Rig:
    """A `Bench`. The plant stands at rest until `start`.

    It listens on `host`, or else on loopback. It takes each link's own port, unless `port` gives the first
    of a series, or is 0 for any that are free.
    """

    def __init__(
        self, plant: Plant, scenario: Scenario | None = None, host: str | None = None, port: int | None = None
    ) -> None:
        World(plant.wire()).advance_to(1)  # so that a model's slow first step, with its imports, is over
        self._plant, self._host, self._port = plant, host, port
        wiring = plant.wire()
        self.signals = wiring.signals
        self.shared = Shared()
        self._failure: ModelError | None = None
        self.on_refusal: Callable[[int, str], object] = lambda at_ns, reason: None
        self._world = World(wiring)
        self._changes = plant_changes(scenario, plant.layout) if scenario else deque()
        self._epoch_ns: int | None = None
        self._speed = 1.0
        for tag, outlet in plant.layout.outlets.items():
            if outlet.output is not None:
                self.signals[tag].value = self._world.rest.get(tag, outlet.output.safe or 0.0)
        self._world.observe()

    async def serve(self) -> dict[str, dict[str, Any]]:
        """Start the emulators. Gives, for each device, the plant-file keys that reach it."""
        keys = {}
        for name, device in self._plant.layout.devices.items():
            try:
                keys[name] = await device.emulate(self)
            except DeviceError as error:
                raise DeviceError(f"{name}: {error}") from None
        return keys

    def start(self, epoch_ns: int, speed: float) -> None:
        """Let plant time run from `epoch_ns` on the monotonic clock, which all processes share."""
        self._epoch_ns, self._speed = epoch_ns, speed

    async def keep_up(self, after_each: Callable[[], None] = lambda: None) -> None:
        """Advance the models between requests, so that none finds much to do. Ends only with a ModelError."""
        while self._failure is None:
            await asyncio.sleep(min(max(self._plant.fastest_period / self._speed, 0.005), 0.1))
            self.catch_up()
            after_each()
        raise self._failure

    async def aclose(self) -> None:
        await self.shared.close()

    def address(self, host: str, port: int) -> tuple[str, int]:
        if self._port is not None:
            port = self._port
            self._port += bool(port)
        try:
            own = ipaddress.ip_address(host).is_loopback and self._port != 0
        except ValueError:
            own = False
        return self._host or (host if own else LOOPBACK), port

    def catch_up(self) -> None:
        if self._epoch_ns is None or self._failure:
            return
        now_ns = round((time.monotonic_ns() - self._epoch_ns) * self._speed)
        scan_ns = to_ns(self._plant.fastest_period)
        try:
            while self._changes and (due_ns := -(-self._changes[0][0] // scan_ns) * scan_ns) <= now_ns:
                self._advance_to(due_ns, scan_ns)
                at_ns, values = self._changes.popleft()
                try:
                    self._world.set(values)
                except Refused as refusal:
                    self.on_refusal(at_ns, str(refusal))
                self._world.observe()
            self._advance_to(now_ns, scan_ns)
        except ModelError as error:
            self._failure = error

    def _advance_to(self, time_ns: int, scan_ns: int) -> None:
        """Models that feed each other exchange values at each scan, as in `sim`, up to a point."""
        world = self._world
        step_ns = max(scan_ns, (time_ns - world.now_ns) // 100)
        while world.now_ns < time_ns:
            world.advance_to(min(time_ns, world.now_ns + step_ns))
            world.observe()

    def read(self, tag: str) -> Reading:
        if tag in self._plant.layout.outlets:
            return Reading(self.signals[tag].value, GOOD)
        return self._world.truth(tag)

    def write(self, tag: str, value: float | bool) -> None:
        self.signals[tag].value, self.signals[tag].quality = value, GOOD
        self._world.apply()
