"""The process that runs the models and emulators in `hil`. `hil.RigHost` starts it, and is its other end."""

import asyncio
import contextlib
import os
from collections.abc import Callable, Mapping
from typing import Any

from loopwright.core.component import Refused
from loopwright.core.device import DeviceError
from loopwright.core.faults import Fault
from loopwright.plantfile.plant import Plant
from loopwright.plantfile.problems import PlantFileError
from loopwright.processes.channel import Channel, inherited_end
from loopwright.scenarios.rig import PRIVATE, Rig
from loopwright.scenarios.world import ModelError


def mirrored_signals(plant: Plant) -> list[str]:
    """Those that only the rig knows: the models' ports, and what is really so at each tag."""
    layout = plant.layout
    actual = (f"actual({name})" for name in layout.signals if layout.is_tag(name))
    return [*filter(layout.is_simulated, layout.signals), *actual]


async def _serve() -> None:
    """It is sent the plant first, and nothing more until it says that it is ready."""
    inbox: asyncio.Queue[Any] = asyncio.Queue(1)
    rigs: list[Rig] = []

    def hear(message: Any) -> None:
        match message:
            case ("real", values):
                rigs[0].follow(values)
            case ("time", epoch_ns, speed):
                rigs[0].start(epoch_ns, speed)
            case ("set", values, faults):
                channel.send(("done", _disturb(rigs[0], values, faults)))
            case _:
                inbox.put_nowait(message)

    channel = await Channel.open(inherited_end(), hear)
    serving = asyncio.create_task(_run_rig(channel, inbox, rigs.append))
    serving.add_done_callback(lambda _: channel.finish())
    await channel.closed.wait()
    serving.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await serving


def _disturb(rig: Rig, values: Mapping[str, object], faults: Mapping[str, Fault]) -> str | None:
    rig.catch_up()
    try:
        rig.set(values, faults)
    except Refused as refusal:
        return str(refusal)
    return None


async def _run_rig(channel: Channel, inbox: "asyncio.Queue[Any]", built: Callable[[Rig], None]) -> None:
    source, devices, scenario = await inbox.get()
    try:
        plant = Plant.of(source)
        built(rig := Rig(plant, devices, plant.scenarios[scenario] if scenario else None, PRIVATE))
        rig.on_refusal = lambda at_ns, reason: channel.send(("refused", at_ns, reason))
        mirrored = [rig.wiring.signal(name) for name in mirrored_signals(plant)]

        def mirror() -> None:
            samples = [(signal.value, int(signal.quality)) for signal in mirrored]
            channel.send(("signals", samples, rig.disturbances()))

        keys = await rig.serve()
        mirror()
        channel.send(("ready", keys))
        await rig.keep_up(mirror)
    except (DeviceError, ModelError, PlantFileError) as error:
        channel.send(("failed", str(error)))


def start() -> None:
    asyncio.run(_serve())
    os._exit(0)
