"""Whose turn it is on a link that carries one request at a time."""

import asyncio
from collections import deque
from enum import IntEnum
from typing import Final


class Lane(IntEnum):
    WRITE = 0
    READ = 1
    SUSPECT = 2
    """Any request to a unit that did not answer its last, and may well waste a whole timeout."""


_MOST_PASSED_OVER: Final = {Lane.WRITE: 4, Lane.READ: 4, Lane.SUSPECT: 32}


class LineLock:
    """A lock that serves the lower lane first, but starves none. A device queues two requests at most."""

    def __init__(self) -> None:
        self._taken = False
        self._waiting: dict[Lane, deque[asyncio.Future[None]]] = {lane: deque() for lane in Lane}
        self._passed_over = dict.fromkeys(Lane, 0)

    async def acquire(self, lane: Lane) -> None:
        if not self._taken:
            self._taken = True
            return
        granted: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting[lane].append(granted)
        try:
            await granted
        except asyncio.CancelledError:
            if not granted.cancelled():
                self.release()
            raise

    def release(self) -> None:
        if any(self._waiting.values()):
            # Not at once, so that the holder's next request can take its place in the queue first.
            asyncio.get_running_loop().call_soon(self._grant)
        else:
            self._taken = False

    def _grant(self) -> None:
        while lanes := [lane for lane, queue in self._waiting.items() if queue]:
            chosen = next(
                (lane for lane in lanes if self._passed_over[lane] >= _MOST_PASSED_OVER[lane]), lanes[0]
            )
            for lane in lanes:
                self._passed_over[lane] = 0 if lane is chosen else self._passed_over[lane] + 1
            granted = self._waiting[chosen].popleft()
            if not granted.cancelled():
                granted.set_result(None)
                return
        self._taken = False
