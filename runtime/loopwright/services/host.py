"""The control process's hold on the service process. Nothing here waits while the plant is scanning."""

import asyncio
import contextlib
import io
import time
from collections import deque
from collections.abc import Callable
from typing import Final

from loopwright.core.events import Level
from loopwright.services.channel import Child
from loopwright.services.messages import Notice, Row, Setup

_MODULE: Final = "loopwright.services.process"
_KEPT_NOTICES: Final = 1000
_WATCH_EVERY: Final = 0.1
_FROZEN_AFTER: Final = 10.0
_LONGEST_BACK_OFF: Final = 30.0
_EXIT_PATIENCE: Final = 5.0


class ServiceHost:
    """Starts the service process, starts it again if it dies or freezes, and feeds it what it can take."""

    def __init__(self, setup: Setup, control_cpu: int | None) -> None:
        self._setup, self._control_cpu = setup, control_cpu
        self._child: Child | None = None
        self._notices: deque[Notice] = deque(maxlen=_KEPT_NOTICES)
        self._unannounced = {"messages": 0, "samples": 0}
        self._closing = asyncio.Event()
        self.time = 0.0
        """The plant time of the latest scan."""
        self.lost_samples = False

    async def start(self) -> None:
        await self._spawn()
        self._watcher = asyncio.create_task(self._watch())

    def report(self, level: Level, source: str, message: str) -> None:
        """Safe to call from any thread. It is sent with the next `flush`."""
        self._unannounced["messages"] += len(self._notices) == _KEPT_NOTICES
        self._notices.append(Notice(time.time(), self.time, level, source, message[:10_000]))

    def publish(self, row: Row) -> None:
        if not (self._child and self._child.channel.send(row)):
            self._unannounced["samples"] += 1
            self.lost_samples = True

    def flush(self) -> None:
        while self._notices and self._child and self._child.channel.send(self._notices[0]):
            self._notices.popleft()

    async def _spawn(self) -> None:
        self._child = await Child.spawn(_MODULE, lambda message: None, self._control_cpu)
        self._child.channel.send(self._setup)

    async def _pause(self, seconds: float) -> bool:
        """Gives whether to carry on."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._closing.wait()
        return not self._closing.is_set()

    async def _watch(self) -> None:
        back_off, started = 0.1, time.monotonic()
        while await self._until_lost():
            child, self._child = self._child, None
            self.lost_samples = True
            if child is not None:
                status = await child.end(0)
                lost = "gap: what it had not yet logged is lost"
                self.report(
                    "warning", "service", f"its process ended with status {status}; restarting it; {lost}"
                )
            back_off = (
                0.1
                if time.monotonic() - started > _LONGEST_BACK_OFF
                else min(2 * back_off, _LONGEST_BACK_OFF)
            )
            await self._pause(back_off)
            started = time.monotonic()
            try:
                await self._spawn()
            except OSError as error:
                self.report("error", "service", f"cannot start the service process: {error}")

    async def _until_lost(self) -> bool:
        """Gives True when the service process is dead or frozen, and False when the run is closing."""
        moved, backlog = time.monotonic(), 0
        while await self._pause(_WATCH_EVERY):
            if self._child is None or self._child.channel.closed.is_set():
                return True
            earlier, backlog = backlog, self._child.channel.backlog
            if backlog == 0 or backlog < earlier:
                moved = time.monotonic()
                self._announce_gaps()
            elif time.monotonic() - moved > _FROZEN_AFTER:
                return True
            self.flush()
        return False

    def _announce_gaps(self) -> None:
        for what, count in self._unannounced.items():
            if count:
                self._unannounced[what] = 0
                self.report("warning", "service", f"gap: {count} {what} were dropped")

    async def close(self) -> None:
        self._closing.set()
        await self._watcher
        self._announce_gaps()
        self.flush()
        if self._child is None or await self._child.end(_EXIT_PATIENCE) != 0:
            self.lost_samples = True


class Lines(io.TextIOBase):
    """Stands in for standard output and error, so that a stray print or warning cannot block a scan."""

    def __init__(self, emit: Callable[[str], None]) -> None:
        self._emit = emit

    def write(self, text: str) -> int:
        if text.strip():
            self._emit(text.rstrip())
        return len(text)
