"""The service process of the virtual PC: the plant's own command gateway and store.

It has no terminal, archive or services, and it never dies by itself.
"""

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final

from loopwright.core import clock
from loopwright.core.durations import NS
from loopwright.core.waiting import wait_for_event
from loopwright.processes.control.service_host import WATCH_EVERY, ServiceHost
from loopwright.processes.messages import Answer, Setup
from loopwright.processes.service.command_gateway import Body, CommandGateway
from loopwright.processes.service.receipts import Receipts
from loopwright.simulation.disk import VirtualDisk
from loopwright.storage.items import Batch, Flight
from loopwright.storage.store import Store, distrust
from loopwright.storage.writer import RETRY_EVERY, commit

COMMIT_TIME: Final = 0.005
"""A transaction is on the disk this long after it was due, and is known to be as long after that."""
_FAREWELL: Final = 2.0


class _CommandGateway(CommandGateway):
    edit: Body

    def read_edit(self, file: str) -> Body:
        return self.edit


class VirtualService(ServiceHost):
    """`overhear` gets each batch and each part of the flight record as it is sent."""

    def __init__(self, setup: Setup, disk: VirtualDisk, overhear: Callable[[Batch | Flight], None]) -> None:
        super().__init__(setup, None)
        self._disk, self._overhear, self._loop = disk, overhear, asyncio.get_running_loop()
        self.gateway = _CommandGateway(setup, self._to_control)
        self._receipts = Receipts(self.gateway, self._to_control)
        self._store = Store(Path(setup.directory), setup.run, setup.limits.keep)
        self._due: asyncio.TimerHandle | None = None  # the next commit
        self._tried, self._is_stored = asyncio.Event(), True

    async def ask(self, body: Body, who: str, edit: Body | None) -> Body:
        """For a reload, `edit` is what reading the edited file gives."""
        if edit is not None and not self.gateway.is_reloading:
            self.gateway.edit = edit
        return await self.gateway.ask(body, who, "engineer")

    def _to_control(self, message: object) -> bool:
        self._loop.call_soon(self.on_message, message)
        return True

    async def start(self) -> None:
        self._watching = self._loop.call_later(WATCH_EVERY, self._look)

    def _look(self) -> None:
        self._watching = self._loop.call_later(WATCH_EVERY, self._look)
        self.on_watch()

    async def until_ready(self) -> None:
        """It is ready at once."""

    def can_send(self) -> bool:
        return True

    def send(self, message: Any) -> bool:
        if isinstance(message, Batch):
            self.gateway.await_storing(message.number, message.answers)
            self._store.take(message)
            self._is_stored = False
            self._due = self._due or self._loop.call_later(COMMIT_TIME, self._commit)
            self._overhear(message)
        elif isinstance(message, Flight):
            self._overhear(message)
        elif isinstance(message, Answer):
            self.gateway.answer(*message)
        return True

    def reconfigure(self, setup: Setup) -> None:
        self.gateway.setup, self._store.keep = setup, setup.limits.keep

    def _commit(self) -> None:
        if (stalled_ns := self._disk.slow_until_ns - clock.monotonic_ns()) > 0:
            self._due = self._loop.call_later(min(stalled_ns / NS, RETRY_EVERY), self._commit)
            return
        self._is_stored = commit(self._store, self._committed)
        self._due = None if self._is_stored else self._loop.call_later(RETRY_EVERY, self._commit)
        self._tried.set()

    def _committed(self, trouble: str | None) -> None:
        self._loop.call_later(COMMIT_TIME, self._receipts.committed, self._store.number, trouble)

    async def close(self, last_words: Callable[[], None]) -> None:
        self._watching.cancel()
        last_words()
        if self._due is not None:
            self._due.cancel()
            self._due = self._loop.call_later(COMMIT_TIME, self._commit)
            self._tried.clear()
            await wait_for_event(self._tried, _FAREWELL)
            await asyncio.sleep(2 * COMMIT_TIME)
        self.ended_well = self._is_stored
        if not self._is_stored:
            distrust(self._disk.directory)
        await self.gateway.close()

    def release_files(self) -> None:
        self._store.close()
