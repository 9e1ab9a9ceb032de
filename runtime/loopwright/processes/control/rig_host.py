"""Hardware in the loop: the rig in a process of its own, so that the control process is as on the plant."""

import asyncio
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Final

from loopwright.core.component import Refused
from loopwright.core.device import Device, DeviceError
from loopwright.core.faults import Fault
from loopwright.core.signals import BAD, Quality
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.checks import live_dependencies
from loopwright.plantfile.layout import Layout
from loopwright.plantfile.plant import Plant
from loopwright.processes import rig_process
from loopwright.processes.channel import Child
from loopwright.scenarios.rig import real_sources

_START_PATIENCE: Final = 60.0
_MOST_ASKED: Final = 64


class RigHost:
    """The control process's side. It mirrors the models' signals, for records and expectations."""

    def __init__(
        self, controller: Controller, devices: Sequence[str], on_failure: Callable[[str], None]
    ) -> None:
        self._plant, self._devices, self._on_failure = controller.plant, devices, on_failure
        self._told: dict[str, float | bool] = {}
        self.move_to(controller)
        self._keys: asyncio.Future[dict[str, dict[str, Any]]] = asyncio.get_running_loop().create_future()
        self._child: Child | None = None
        self._watcher: asyncio.Task[None] | None = None
        self._asked: deque[Callable[[str | None], None]] = deque()
        self.disturbances: dict[str, Any] = {"faults": {}, "parameters": {}}
        self.on_refusal: Callable[[int, str], None] = lambda at_ns, reason: None

    def move_to(self, controller: Controller) -> None:
        """The rig goes on with the models and the emulators that it started with."""
        signals = controller.signals
        self._real = [signals[name] for name in real_sources(self._plant, self._devices) if name in signals]
        self._mirror = [
            controller.wiring.signal(name) if controller.plant.layout.can_be_tested(name) else None
            for name in rig_process.mirrored_signals(self._plant)
        ]

    async def open(self, scenario: str | None, control_cpu: int | None) -> None:
        self._child = await Child.spawn(rig_process.__name__, self._hear, control_cpu)
        self._child.channel.send((self._plant.source, self._devices, scenario))
        self._watcher = asyncio.create_task(self._watch(self._child))
        try:
            async with asyncio.timeout(_START_PATIENCE):
                keys = await self._keys
        except TimeoutError:
            raise DeviceError(f"the simulated plant did not start within {_START_PATIENCE:g} s") from None
        if silent := next((name for name in self._devices if not keys[name]), None):
            raise DeviceError(f"{silent}: its emulator did not say how to reach it")

    def covers(self, layout: Layout) -> bool:
        """Whether none of its devices is real."""
        return layout.devices.keys() <= set(self._devices)

    def devices_of(self, plant: Plant) -> dict[str, Device[Any]]:
        """Its devices, each simulated one pointed at its emulator. Raises Refused if it cannot be."""
        devices, known = dict(plant.layout.devices), self._plant.layout
        if added := next((name for name in devices if name not in known.devices), None):
            raise Refused(f"a simulation cannot gain a device, such as {added}; start it again")
        if len(self._devices) < len(known.devices) and (
            risk := live_dependencies(plant.layout, self._devices).keys()
            - live_dependencies(known, self._devices).keys()
        ):
            raise Refused(f"the real output {min(risk)} would depend on a simulated signal")
        for entry in (plant.layout.entries[name] for name in self._devices if name in devices):
            keys = {**entry.raw, **self._keys.result()[entry.name]}
            devices[entry.name] = entry.cls(entry.name, entry.cls.Config.model_validate(keys))
            devices[entry.name].folder = plant.folder
        return devices

    def start(self, epoch_ns: int | None, speed: float) -> None:
        """Also for a change of speed. With no epoch, the plant's time stands still."""
        if self._child is not None:
            self._child.channel.send(("time", epoch_ns, speed))

    def disturb(
        self, values: Mapping[str, object], faults: Mapping[str, Fault], done: Callable[[str | None], None]
    ) -> None:
        """`done` gets None, or why it was refused. Raises Refused if it cannot be passed on."""
        if len(self._asked) >= _MOST_ASKED or not (
            self._child and self._child.channel.send(("set", values, faults))
        ):
            raise Refused("the simulated plant is not answering")
        self._asked.append(done)

    def scanned(self) -> None:
        """Pass on to the models what they read of real devices."""
        values = {signal.name: signal.value for signal in self._real if signal.quality is not BAD}
        if values != self._told and self._child is not None and self._child.channel.send(("real", values)):
            self._told = values

    async def close(self) -> None:
        if self._watcher is not None:
            self._watcher.cancel()
        if self._child is not None:
            await self._child.end(2.0)

    async def _watch(self, child: Child) -> None:
        await child.channel.closed.wait()
        self._hear(("failed", "the simulated plant's process ended"))

    def _hear(self, message: tuple[Any, ...]) -> None:
        match message:
            case ("done", refusal):
                self._asked.popleft()(refusal)
            case ("signals", samples, disturbances):
                self.disturbances = disturbances
                for signal, (value, quality) in zip(self._mirror, samples, strict=True):
                    if signal is not None:
                        signal.value, signal.quality = value, Quality(quality)
            case ("ready", keys):
                self._keys.set_result(keys)
            case ("refused", at_ns, reason):
                self.on_refusal(at_ns, reason)
            case ("failed", reason) if self._keys.done():
                self._on_failure(reason)
            case ("failed", reason):
                self._keys.set_exception(DeviceError(reason))
