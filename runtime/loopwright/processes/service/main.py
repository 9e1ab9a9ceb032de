"""The service process. It does all that is slow, and ends when the control process's channel does."""

import asyncio
import contextlib
import os
import signal
import sys
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from loopwright.engine.realtime import linux
from loopwright.processes.channel import Channel, inherited_end
from loopwright.processes.messages import Answer, Health, Ping, Setup, WantStart
from loopwright.processes.service.command_gateway import CommandGateway
from loopwright.processes.service.receipts import Receipts
from loopwright.processes.service.terminal import Terminal
from loopwright.storage import directory as state_directory
from loopwright.storage.archive import Archive
from loopwright.storage.csv_files import LiveCsv
from loopwright.storage.items import Batch, Flight, Row
from loopwright.storage.store import Store, distrust
from loopwright.storage.writer import Writer

if TYPE_CHECKING:
    from loopwright.processes.service.plugin_runner import PluginRunner

_FAREWELL: Final = 2.0
_LONGEST_FAREWELL: Final = 8
_ARCHIVE_EVERY: Final = 1.0


class Services:
    def __init__(self, setup: Setup, channel: Channel) -> None:
        self._channel, self._loop = channel, asyncio.get_running_loop()
        self._directory = directory = Path(setup.directory)
        self._terminal = Terminal(setup)
        self._csv = LiveCsv(setup.csv, setup.names, self._terminal.complain) if setup.csv else None
        self.gateway = CommandGateway(setup, channel.send)
        self._receipts = Receipts(self.gateway, channel.send)
        self._store, self._archive = (
            Store(directory, setup.run, setup.limits.keep),
            Archive(directory, setup.columns, setup.limits),
        )
        self._store_writer = Writer(self._store, 0.0, self._store_committed)
        self._archive_writer = Writer(self._archive, _ARCHIVE_EVERY, self._archive_committed)
        self._gap = False
        self._plugins: PluginRunner | None = None
        self._journalled_in: deque[int] = deque(
            maxlen=1000
        )  # the batches with events that are not yet stored
        self._offer_services(setup)

    def _offer_services(self, setup: Setup) -> None:
        if self._plugins is not None:
            self._plugins.reconfigure(setup)
        elif setup.source is not None:
            # Imported here, because a plant with no services needs no engine in this process.
            from loopwright.processes.service.plant_view import PlantView
            from loopwright.processes.service.plugin_runner import PluginRunner

            self._plugins = PluginRunner(PlantView(setup, self.gateway, self._channel.send))

    def hear(self, message: Any) -> None:
        plant_view = self._plugins and self._plugins.plant_view
        match message:
            case Row():
                if plant_view:
                    plant_view.hear_row(message)
                self._terminal.show(message)
                if self._csv:
                    self._csv.add(message)
                if message.for_history:
                    self._to_archive(message)
            case Flight():
                self._to_archive(message)
            case Batch():
                for notice in message.notices:
                    self._terminal.log(notice)
                if plant_view:
                    plant_view.hear_records(message.records)
                    plant_view.hear_notices(message.notices)
                if message.notices:
                    self._journalled_in.append(message.number)
                self.gateway.await_storing(message.number, message.answers)
                if not self._store_writer.put(message):
                    self._give_up("the store has hung")
            case Answer():
                self.gateway.answer(*message)
            case Setup():
                self._reconfigure(message)
            case Ping():
                if plant_view:
                    plant_view.hear_life()
                if not (self._store_writer.is_alive and self._archive_writer.is_alive):
                    self._give_up("a writer has failed")
                self._channel.send(message)

    def _give_up(self, why: str) -> None:
        """The control process starts another, and sends it all that was not stored."""
        distrust(self._directory)
        self._terminal.complain(why)
        self._terminal.close(_FAREWELL / 10)
        os._exit(1)

    def _reconfigure(self, setup: Setup) -> None:
        self.gateway.setup, self._store.keep, self._archive.limits = setup, setup.limits.keep, setup.limits
        self._terminal.reconfigure(setup)
        self._offer_services(setup)
        if self._csv:
            self._csv.rearrange(setup.names)
        if not self._archive_writer.put(setup.columns):
            self._give_up("the archive has hung")

    def _to_archive(self, message: Row | Flight) -> None:
        self._gap = (self._gap and not self._archive_writer.put(None)) or not self._archive_writer.put(
            message
        )

    # These two are called in the writers' threads.

    def _store_committed(self, trouble: str | None) -> None:
        self._soon(self._stored, self._store.number, trouble)

    def _archive_committed(self, trouble: str | None) -> None:
        self._soon(self._receipts.tell_health, "archive", trouble)
        if trouble is None and self._archive.wants_start:
            self._soon(self._channel.send, WantStart())

    def _soon(self, *call: Any) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has ended
            self._loop.call_soon_threadsafe(*call)

    def _stored(self, number: int, trouble: str | None) -> None:
        self._receipts.committed(number, trouble)
        if trouble is None:
            while self._journalled_in and self._journalled_in[0] <= number:
                self._journalled_in.popleft()
                if self._plugins:
                    self._plugins.plant_view.hear_journal()

    async def close(self) -> bool:
        """Gives whether the store, and every row of the CSV file, were written."""
        if not (stored := await asyncio.to_thread(self._store_writer.close, _FAREWELL)):
            distrust(self._directory)
        await self.gateway.close()
        if self._plugins is not None:
            await self._plugins.close()
        self._archive_writer.close(_FAREWELL)
        complete = self._csv is None or self._csv.close()
        self._terminal.close(_FAREWELL)
        return stored and complete


def _is_superseded(setup: Setup) -> bool:
    """Its run was killed while this process was starting, and the socket and the store are now another's."""
    return os.getppid() != setup.pid and state_directory.holder(Path(setup.directory)) is not None


async def main() -> int:
    early: list[Any] = []
    arrived = asyncio.Event()
    services: Services | None = None

    def hear(message: Any) -> None:
        arrived.set()
        early.append(message) if services is None else services.hear(message)

    channel = await Channel.open(inherited_end(), hear)
    waits = [asyncio.create_task(event.wait()) for event in (arrived, channel.closed)]
    await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
    if not early or _is_superseded(early[0]):
        return 0
    with state_directory.hold_files(Path(early[0].directory)):
        services = Services(early[0], channel)
        for message in early[1:]:
            services.hear(message)
        if trouble := await services.gateway.open():
            channel.send(Health("commands", trouble))
        channel.send(Ping())
        await channel.closed.wait()
        signal.alarm(_LONGEST_FAREWELL)  # whatever hangs, it does not outlive the control process by long
        return 0 if await services.close() else 1


def start() -> None:
    os.nice(5)
    linux.share_one_heap()
    # A terminal or a service manager may signal every process. The control process decides when this ends.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    sys.setswitchinterval(0.001)
    status = asyncio.new_event_loop().run_until_complete(main())
    os._exit(status)  # an ordinary exit would wait for a log pipe
