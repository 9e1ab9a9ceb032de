"""Hardware in the loop: the rig in a process of its own, so that the control process is as on the plant."""

import asyncio
import contextlib
import os
from collections.abc import Callable
from typing import Any, Final

from loopwright.core.device import Device, DeviceError
from loopwright.core.signals import Quality, Signal
from loopwright.engine.rig import LOOPBACK, Rig
from loopwright.engine.world import ModelError
from loopwright.plantfile.plant import Plant
from loopwright.services.channel import Channel, Child, inherited_end

_START_PATIENCE: Final = 60.0


def _mirrored(plant: Plant) -> list[str]:
    return [name for name in plant.layout.signals if plant.layout.is_simulated(name)]


class RigHost:
    """The control process's side. It mirrors the models' signals, for records and expectations."""

    def __init__(self, plant: Plant, signals: dict[str, Signal], on_failure: Callable[[str], None]) -> None:
        self._plant, self._on_failure = plant, on_failure
        self._mirror = [signals[name] for name in _mirrored(plant)]
        self._keys: asyncio.Future[dict[str, dict[str, Any]]] = asyncio.get_running_loop().create_future()
        self._child: Child | None = None
        self._watcher: asyncio.Task[None] | None = None
        self.on_refusal: Callable[[int, str], None] = lambda at_ns, reason: None

    async def open(self, scenario: str | None, control_cpu: int | None) -> dict[str, Device[Any]]:
        """Start the rig. Gives the devices, each pointed at its emulator and so never at its own link."""
        self._child = await Child.spawn(__name__, self._hear, control_cpu)
        self._child.channel.send((self._plant.text, self._plant.file, scenario))
        self._watcher = asyncio.create_task(self._watch(self._child))
        try:
            async with asyncio.timeout(_START_PATIENCE):
                keys = await self._keys
        except TimeoutError:
            raise DeviceError(f"the simulated plant did not start within {_START_PATIENCE:g} s") from None
        devices = {}
        for entry in self._plant.layout.section("devices"):
            if not keys[entry.name]:
                raise DeviceError(f"{entry.name}: its emulator did not say how to reach it")
            devices[entry.name] = entry.cls(
                entry.name, entry.cls.Config.model_validate({**entry.raw, **keys[entry.name]})
            )
        return devices

    def start(self, epoch_ns: int, speed: float) -> None:
        if self._child is not None:
            self._child.channel.send((epoch_ns, speed))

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
            case ("signals", samples):
                for signal, (value, quality) in zip(self._mirror, samples, strict=True):
                    signal.value, signal.quality = value, Quality(quality)
            case ("ready", keys):
                self._keys.set_result(keys)
            case ("refused", at_ns, reason):
                self.on_refusal(at_ns, reason)
            case ("failed", reason) if self._keys.done():
                self._on_failure(reason)
            case ("failed", reason):
                self._keys.set_exception(DeviceError(reason))


async def _serve() -> None:
    """The rig's side. Its two messages are the plant, and then the moment at which time starts."""
    inbox: asyncio.Queue[Any] = asyncio.Queue(2)
    channel = await Channel.open(inherited_end(), inbox.put_nowait)
    serving = asyncio.create_task(_run_rig(channel, inbox))
    serving.add_done_callback(lambda _: channel.finish())
    await channel.closed.wait()
    serving.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await serving


async def _run_rig(channel: Channel, inbox: "asyncio.Queue[Any]") -> None:
    text, file, scenario = await inbox.get()
    plant = Plant(text, file)
    try:
        rig = Rig(plant, plant.scenarios[scenario] if scenario else None, LOOPBACK, port=0)
        rig.on_refusal = lambda at_ns, reason: channel.send(("refused", at_ns, reason))
        mirrored = [rig.signals[name] for name in _mirrored(plant)]

        def mirror() -> None:
            channel.send(("signals", [(signal.value, int(signal.quality)) for signal in mirrored]))

        keys = await rig.serve()
        mirror()
        channel.send(("ready", keys))
        rig.start(*await inbox.get())
        await rig.keep_up(mirror)
    except (DeviceError, ModelError) as error:
        channel.send(("failed", str(error)))


if __name__ == "__main__":
    asyncio.run(_serve())
    os._exit(0)
