"""One connection of the `mqtt` service. The service process starts another when it ends."""

import asyncio
import contextlib
from functools import partial
from typing import Final

from loopwright.core.broker import OFFLINE, PLANT_ROOT, SIMULATION_ROOT, BrokerError
from loopwright.core.broker_link import Message, connect
from loopwright.core.cycles import Cycles
from loopwright.core.service import PlantView, ServiceError
from loopwright.services.mqtt.commands import Commands
from loopwright.services.mqtt.events import Events
from loopwright.services.mqtt.service import MqttConfig
from loopwright.services.mqtt.signals import Signals

_FAREWELL: Final = 1.0


async def serve(config: MqttConfig, plant_view: PlantView, cycles: Cycles) -> None:
    root = f"{SIMULATION_ROOT if plant_view.simulated else PLANT_ROOT}/{plant_view.name}"
    signals, commands = Signals(config, plant_view, root), Commands(config, plant_view, root, cycles)
    events = Events(plant_view, root, partial(plant_view.trouble, "mqtt"))
    await events.find_place()

    def hear(message: Message) -> None:
        for part in (commands, signals):
            if message.topic.startswith(part.prefix):
                part.hear(message)

    # Under the same name, the broker ends a dead connection, and sends its will, before this one begins.
    name, will = root.replace("/", "-"), Message(f"{root}/status", OFFLINE, retained=True)
    try:
        async with connect(config, plant_view.folder, name, hear, will) as link:
            try:
                await commands.subscribe(link)
                await signals.greet(link)
                await link.run(signals.report(link), commands.answer(link), events.forward(link))
            except asyncio.CancelledError:
                commands.close()
                with contextlib.suppress(BrokerError, TimeoutError):
                    async with asyncio.timeout(_FAREWELL):
                        await signals.withdraw(link)
                        await commands.catch_up(link)
                        await events.catch_up(link)
                raise
    except BrokerError as error:
        raise ServiceError(str(error)) from None
    finally:
        commands.close()
