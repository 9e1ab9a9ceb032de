"""One run of the plant's own control process, on the virtual PC."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from loopwright.core.device import Device
from loopwright.engine.continuity.memory import Memory
from loopwright.engine.continuity.take_over import Past
from loopwright.engine.realtime.executor import Stop
from loopwright.engine.realtime.runtime import Runtime
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Outcome, Sample
from loopwright.plantfile.plant import Plant
from loopwright.processes.control.main import Control, Options
from loopwright.processes.control.service_host import ServiceHost
from loopwright.processes.messages import Setup
from loopwright.simulation.devices import WiredWorld
from loopwright.simulation.disk import VirtualDisk
from loopwright.simulation.service import VirtualService
from loopwright.simulation.start import start_at_rest
from loopwright.storage import store
from loopwright.storage.items import Batch, Flight


class Surroundings(Protocol):
    world: WiredWorld
    disk: VirtualDisk
    has_run: bool

    def before_start(self, controller: Controller) -> None: ...

    def on_start(self, controller: Controller) -> None: ...

    def on_scan(self, task: str, outcome: Outcome) -> None: ...

    def on_reload(self, controller: Controller) -> None: ...

    def on_record(self, message: Batch | Flight) -> None: ...


class VirtualControl(Control):
    service: VirtualService

    def __init__(self, plant: Plant, pc: Surroundings, on_stopping: Callable[[], None]) -> None:
        self._pc = pc
        found = store.find(pc.disk.directory, plant.name)
        super().__init__(plant, Options(), pc.disk.directory, found and Past(*found))
        self._publisher.after_scan = pc.on_scan
        self._stopping.add_done_callback(lambda _: on_stopping())

    def terminate(self) -> None:
        self._stop(Stop("SIGTERM"))

    def _make_service(self, setup: Setup) -> ServiceHost:
        self.service = VirtualService(setup, self._pc.disk, self._pc.on_record)
        return self.service

    def _claim_process(self, stack: contextlib.AsyncExitStack) -> None:
        """The process is the simulation's."""

    async def _open_devices(self, stack: contextlib.AsyncExitStack) -> dict[str, Any]:
        return self.devices_for(self.memory.controller.plant)

    def devices_for(self, plant: Plant) -> dict[str, Device[Any]]:
        return self._pc.world.devices_of(plant)

    def _begin(self, runtime: Runtime, samples: Sequence[Sample]) -> None:
        self._pc.before_start(self.memory.controller)
        super()._begin(runtime, samples)

    def _start_afresh(self, samples: Sequence[Sample]) -> None:
        if self._pc.has_run:  # a crash came before anything was stored, and the plant has moved since
            super()._start_afresh(samples)
        else:
            start_at_rest(self.memory.controller, samples, self._pc.world.rest)

    def _started(self, epoch_ns: int) -> None:
        self._pc.on_start(self.memory.controller)

    def adopt(self, memory: Memory, time_ns: int, samples: Sequence[Sample]) -> None:
        super().adopt(memory, time_ns, samples)
        self._pc.on_reload(memory.controller)
