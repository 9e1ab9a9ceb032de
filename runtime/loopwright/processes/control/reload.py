"""The control process's side of a reload: build the new controller beside the scan, then swap."""

import asyncio
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Final, Protocol

from loopwright.core.component import Refused
from loopwright.core.device import Device
from loopwright.engine.continuity.handover import Handover
from loopwright.engine.continuity.memory import Memory
from loopwright.engine.realtime import garbage
from loopwright.engine.realtime.runtime import Runtime
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Sample
from loopwright.engine.scan.limit_moves import LimitMoves
from loopwright.plantfile.plant import Plant
from loopwright.plantfile.problems import PlantFileError
from loopwright.processes.control.service_host import ServiceHost
from loopwright.processes.control.store_feed import StoreFeed
from loopwright.processes.edits import differences
from loopwright.processes.messages import Answer, Request
from loopwright.storage.last_run import Trail

_SWITCH_INTERVAL: Final = 0.0001
_LISTED_EDITS: Final = 50


class Reloadable(Protocol):
    memory: Memory

    def devices_for(self, plant: Plant) -> dict[str, Device[Any]]:
        """Raises Refused if this run cannot go on with that plant."""

    def adopt(self, memory: Memory, time_ns: int, samples: Sequence[Sample]) -> None:
        """Called between two scans."""


class Reloader:
    """One reload at a time. `file` is the one that the run started from."""

    def __init__(
        self, run: Reloadable, file: str, service: ServiceHost, store_feed: StoreFeed, trail: Trail
    ) -> None:
        self._run, self._file, self._service, self._store_feed, self._trail = (
            run,
            file,
            service,
            store_feed,
            trail,
        )
        self._task: asyncio.Task[None] | None = None
        self.in_force = file

    def start(self, request: Request, runtime: Runtime) -> None:
        """It sends the answer itself, unless it raises Refused."""
        if self._task is not None and not self._task.done():
            raise Refused("another reload is under way")
        self._task = asyncio.create_task(self._reload(request, runtime))

    def cancel(self) -> None:
        if self._task is not None:
            self._task.cancel()

    async def _reload(self, request: Request, runtime: Runtime) -> None:
        body = request.body
        try:
            if body["role"] != "engineer":
                raise Refused("that needs the role of engineer")
            if "problems" in body:
                raise Refused("\n".join(body["problems"]))
            with _sparing_the_scan():
                handover, edits = await _prepare(self._run.memory, body)
                try:
                    answer = await self._take_over(runtime, handover, edits, body)
                finally:
                    idle = handover.old if self._run.memory is handover.new else handover.new
                    await asyncio.to_thread(idle.controller.dismantle)
            if answer["applied"]:
                self._store_feed.answer(request.number, answer)
            else:
                self._service.send(Answer(request.number, answer))
        except Exception as error:
            reason = str(error) if isinstance(error, Refused) else f"it failed with {error!r}"
            self._store_feed.note_command(body["who"], f"reload refused: {reason}", "warning")
            self._service.send(
                Answer(request.number, {"ok": False, "error": reason, "bad_input": "problems" in body})
            )

    async def _take_over(
        self, runtime: Runtime, handover: Handover, edits: list[str], body: Mapping[str, Any]
    ) -> dict[str, Any]:
        plant = handover.new.controller.plant
        devices = self._run.devices_for(plant)
        handover.check()

        moves: list[str] = []

        def swapped(time_ns: int, samples: Sequence[Sample]) -> None:
            listed = "; ".join(edits[:_LISTED_EDITS]) + "; ..." * (len(edits) > _LISTED_EDITS)
            self._store_feed.note_command(body["who"], f"reload {plant.file}: {listed}")
            before, after = (one.controller.wiring.loops for one in (handover.old, handover.new))
            moves.extend(LimitMoves(before).made_by(after))
            for move in moves:
                self._store_feed.note_command(body["who"], f"reload: {move}", "warning")
            self._run.adopt(handover.new, time_ns, samples)
            self.in_force = plant.file

        warnings = body["warnings"]
        if plant.file != self._file:
            warnings = [*warnings, f"warning: a restart will load {self._file}; make this edit there too"]
        if applied := bool(edits) and not body["dry_run"]:
            await runtime.change(handover, devices, swapped)
            await self._trail.keep(plant)
        warnings = [*warnings, *(f"warning: {move}" for move in moves)]
        return {"ok": True, "applied": applied, "differences": edits, "warnings": warnings}


@contextmanager
def _sparing_the_scan() -> Iterator[None]:
    """Around a whole reload.

    The scan lets go of the interpreter lock at each system call, and usually waits 5 ms to get it back from
    another thread.
    """
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    try:
        with garbage.building():
            yield
    finally:
        sys.setswitchinterval(usual)


async def _prepare(old: Memory, edit: Mapping[str, Any]) -> tuple[Handover, list[str]]:
    """The handover, and what differs. Raises Refused."""

    def build() -> tuple[Handover, list[str]]:
        before = old.controller.plant
        try:
            plant = Plant.of(edit["source"], edit["document"], before.types)
            _check_lines(before, plant)
            return Handover(old, Memory(Controller(plant))), differences(before, plant)
        except PlantFileError as error:
            raise Refused(str(error)) from None

    return await asyncio.to_thread(build)


def _check_lines(before: Plant, after: Plant) -> None:
    if after.name != before.name:
        raise Refused(f"that file is of the plant {after.name}, and this is {before.name}")
    old, new = (
        {one.usage().line: one.usage().settings for one in plant.layout.devices.values()}
        for plant in (before, after)
    )
    if line := next((line for line in old if new.get(line, old[line]) != old[line]), None):
        raise Refused(
            f"the settings of {line} cannot change while it is open; stop the plant and start it again"
        )
