"""The control process's hold on the service process. Nothing here waits while the plant is scanning."""

import asyncio
import io
import time
from collections.abc import Callable
from typing import Any, Final

from loopwright.core.waiting import wait_for_event
from loopwright.engine.io.health import Report
from loopwright.processes.channel import Child
from loopwright.processes.messages import Ping, Setup

_MODULE: Final = "loopwright.processes.service.main"
WATCH_EVERY: Final = 0.1
_FROZEN_AFTER: Final = 5.0
_START_PATIENCE: Final = 15.0
_LONGEST_BACK_OFF: Final = 30.0
_EXIT_PATIENCE: Final = 5.0


class ServiceHost:
    """Starts the service process, and starts it again if it dies or freezes."""

    def __init__(self, setup: Setup, control_cpu: int | None) -> None:
        self._setup, self._control_cpu = setup, control_cpu
        self._child: Child | None = None
        self._closing, self._ready = asyncio.Event(), asyncio.Event()
        self._silent = 0  # how many looks in a row have found no answer
        self.was_lost = self.ended_well = False
        self.report: Report = lambda level, source, message: None
        self.on_message: Callable[[Any], None] = lambda message: None
        self.on_restart: Callable[[], None] = lambda: None
        self.on_watch: Callable[[], None] = lambda: None

    async def start(self) -> None:
        await self._spawn()
        self._watcher = asyncio.create_task(self._watch())

    async def until_ready(self) -> None:
        await wait_for_event(self._ready, _FROZEN_AFTER)

    def can_send(self) -> bool:
        return self._child is not None and self._child.channel.has_room

    def send(self, message: object) -> bool:
        return self._child is not None and self._child.channel.send(message)

    def reconfigure(self, setup: Setup) -> None:
        """Every later row is in its order, so it is sent however full the channel is."""
        self._setup = setup
        if self._child is not None:
            self._child.channel.send(setup, always=True)

    def _hear(self, message: Any) -> None:
        if isinstance(message, Ping):
            self._silent = 0
            self._ready.set()
        else:
            self.on_message(message)

    async def _spawn(self) -> None:
        self._child = await Child.spawn(_MODULE, self._hear, self._control_cpu)
        self._child.channel.send(self._setup)
        self._silent = -round((_START_PATIENCE - _FROZEN_AFTER) / WATCH_EVERY)

    async def _pause(self, seconds: float) -> bool:
        """Gives whether to carry on."""
        for _ in range(max(round(seconds / WATCH_EVERY), 1)):
            if await wait_for_event(self._closing, WATCH_EVERY):
                return False
            self.on_watch()
        return True

    async def _watch(self) -> None:
        back_off, started = 0.1, time.monotonic()
        while await self._until_lost():
            child, self._child, self.was_lost = self._child, None, True
            if child is not None:
                fate = "ended" if child.channel.closed.is_set() else "froze, and was ended"
                status = await child.end(0)
                self.report(
                    "warning",
                    "service",
                    f"its process {fate} with status {status}; restarting it; gap in the history",
                )
            lasted = time.monotonic() - started
            back_off = 0.1 if lasted > _LONGEST_BACK_OFF / 3 else min(2 * back_off, _LONGEST_BACK_OFF)
            await self._pause(back_off)
            started = time.monotonic()
            try:
                await self._spawn()
            except OSError as error:
                self.report("error", "service", f"cannot start the service process: {error}")
            else:
                self.on_restart()

    async def _until_lost(self) -> bool:
        """Gives True when the service process is dead or frozen, and False when the run is closing."""
        # Looks are counted, not seconds, so that a stall of this process is not blamed on that one.
        while await self._pause(WATCH_EVERY):
            self._silent += 1
            if (
                self._child is None
                or self._child.channel.closed.is_set()
                or self._silent * WATCH_EVERY > _FROZEN_AFTER
            ):
                return True
            if self._silent % 5 == 0:
                self.send(Ping())
        return False

    async def close(self, last_words: Callable[[], None]) -> None:
        self._closing.set()
        await self._watcher
        last_words()
        self.ended_well = self._child is not None and await self._child.end(_EXIT_PATIENCE) == 0
        self.was_lost |= not self.ended_well


class Lines(io.TextIOBase):
    """Stands in for standard output and error, so that a stray print or warning cannot block a scan."""

    def __init__(self, emit: Callable[[str], None]) -> None:
        self._emit = emit

    def write(self, text: str) -> int:
        if text.strip():
            self._emit(text.rstrip())
        return len(text)
