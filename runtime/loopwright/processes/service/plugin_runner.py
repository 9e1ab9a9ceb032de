"""Runs the services that the plant file names, and keeps them running through failures and reloads."""

import asyncio
import time
from typing import Any, Final

from loopwright.core.service import Service, ServiceError
from loopwright.core.text import describe_failure
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.plant import Plant
from loopwright.plantfile.services import services_for
from loopwright.processes.messages import Setup
from loopwright.processes.service.plant_view import PlantView

_FIRST_PAUSE: Final = 0.25
_LONGEST_PAUSE: Final = 5.0
_STOP_PATIENCE: Final = 1.5


class PluginRunner:
    def __init__(self, plant_view: PlantView) -> None:
        self.plant_view = plant_view
        self._running: dict[str, tuple[Service[Any], asyncio.Task[None]]] = {}
        self._edited = asyncio.Event()
        self._edited.set()
        self._following = asyncio.create_task(self._follow())

    def reconfigure(self, setup: Setup) -> None:
        if setup.source != self.plant_view.setup.source:
            self._edited.set()
        self.plant_view.reconfigure(setup)

    async def _follow(self) -> None:
        while await self._edited.wait():
            self._edited.clear()
            setup = self.plant_view.setup
            try:
                shadow, wanted = await asyncio.to_thread(_build, setup)
            except Exception as error:
                self.plant_view.trouble("services", f"they cannot be set up: {error}")
                continue
            self.plant_view.trouble("services", None)
            await self._stop(
                [
                    name
                    for name, (one, _) in self._running.items()
                    if name not in wanted or wanted[name].config != one.config
                ]
            )
            self.plant_view.adopt(shadow)
            for name in wanted.keys() - self._running.keys():
                self._running[name] = wanted[name], asyncio.create_task(self._keep(name, wanted[name]))

    async def _keep(self, name: str, service: Service[Any]) -> None:
        pause = _FIRST_PAUSE
        while True:
            started = time.monotonic()
            try:
                await service.serve(self.plant_view)
            except Exception as error:
                self.plant_view.trouble(
                    name, str(error) if isinstance(error, ServiceError) else describe_failure(error)
                )
            lasted = time.monotonic() - started
            pause = _FIRST_PAUSE if lasted > 2 * _LONGEST_PAUSE else min(2 * pause, _LONGEST_PAUSE)
            await asyncio.sleep(pause)

    async def _stop(self, names: list[str]) -> None:
        tasks = [self._running.pop(name)[1] for name in names]
        for name, task in zip(names, tasks, strict=True):
            task.cancel()
            self.plant_view.trouble(name, None)
        if tasks:
            await asyncio.wait(tasks, timeout=_STOP_PATIENCE)

    async def close(self) -> None:
        self._following.cancel()
        await self._stop(list(self._running))


def _build(setup: Setup) -> tuple[Controller, dict[str, Service[Any]]]:
    assert setup.source is not None
    plant = Plant.of(setup.source)
    return Controller(plant), services_for(plant.services, setup.simulated, setup.given)
