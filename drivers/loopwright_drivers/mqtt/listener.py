"""A connection that devices on one broker share. It keeps only the newest message of each topic."""

import asyncio
import time
from collections import Counter
from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import Any, Final
from uuid import uuid4

from loopwright.core.broker import BrokerError, BrokerKeys
from loopwright.core.broker_link import MAX_PACKET, BrokerConnection, Denied, Message, connect
from loopwright.core.text import describe_failure
from loopwright_drivers.mqtt.config import Will
from loopwright_drivers.mqtt.payload import parse

_FIRST_PAUSE: Final = 0.1
_LONGEST_PAUSE: Final = 2.0


class Heard:
    """It is parsed when a scan first asks, so a flood of messages costs little."""

    def __init__(self, payload: bytes, number: int) -> None:
        self.payload, self.number = payload[: MAX_PACKET + 1], number
        self.at, self.wall = time.monotonic(), time.time()

    @cached_property
    def document(self) -> Any:
        return parse(self.payload)


class Listener:
    def __init__(self, keys: BrokerKeys, folder: Path) -> None:
        self._keys, self._folder = keys, folder
        self._topics: Counter[str] = Counter()
        self._wills: Counter[Will] = Counter()
        self._changed = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._ending: set[asyncio.Task[None]] = set()
        self.live: dict[str, Heard] = {}
        self.retained: dict[str, Heard] = {}
        """What the broker had on subscribing, on this connection, and nothing has replaced."""
        self.died: dict[Will, int] = {}
        """The number of the message in which each last came."""
        self.denied: dict[str, str] = {}
        self.count = self.connections = 0
        self.connected_at: int | None = None
        """The count of messages when this connection was made. None while there is none."""
        self.trouble: str | None = None
        """Why the last connection failed."""

    def join(self, topics: Collection[str], will: Will | None) -> None:
        # The will's topic comes first, so that a retained will is known before any retained value.
        self._topics.update([will.topic, *topics] if will else topics)
        self._wills.update([will] if will else [])
        if will and (last := self.retained.get(will.topic) or self.live.get(will.topic)):
            self._note_death(will.topic, last)
        self._changed.set()
        if self._task is None:
            self.trouble, self._task = None, asyncio.create_task(self._listen())

    def leave(self, topics: Collection[str], will: Will | None) -> None:
        self._topics -= Counter([will.topic, *topics] if will else list(topics))
        self._wills -= Counter([will] if will else [])
        self._changed.set()
        if not self._topics:
            self._stop()

    def _stop(self) -> None:
        if self._task is not None:
            self._task.cancel()
            self._ending.add(self._task)
            self._task.add_done_callback(self._ending.discard)
            self._task, self.connected_at, self.live, self.retained = None, None, {}, {}

    async def close(self) -> None:
        self._stop()
        if self._ending:
            await asyncio.wait(self._ending, timeout=1.0)

    def _hear(self, message: Message) -> None:
        topic, payload, retained = message
        if topic not in self._topics:
            return
        self.count += 1
        self.retained.pop(topic, None)
        (self.retained if retained else self.live)[topic] = heard = Heard(payload, self.count)
        self._note_death(topic, heard)

    def _note_death(self, topic: str, heard: Heard) -> None:
        if (will := Will(topic, heard.payload.strip())) in self._wills:
            self.died[will] = heard.number

    async def _listen(self) -> None:
        pause = _FIRST_PAUSE
        while True:
            started = time.monotonic()
            try:
                async with connect(
                    self._keys, self._folder, f"loopwright{uuid4().hex[:12]}", self._hear
                ) as link:
                    self.connected_at, self.trouble, self.denied = self.count, None, {}
                    self.connections += 1
                    await link.run(self._subscribe(link))
            except Exception as error:
                self.trouble = str(error) if isinstance(error, BrokerError) else describe_failure(error)
            self.connected_at, self.retained = None, {}
            lasted = time.monotonic() - started
            pause = _FIRST_PAUSE if lasted > 5 * _LONGEST_PAUSE else min(2 * pause, _LONGEST_PAUSE)
            await asyncio.sleep(pause)

    async def _subscribe(self, link: BrokerConnection) -> None:
        subscribed: set[str] = set()
        while True:
            self._changed.clear()
            for topic in [one for one in self._topics if one not in subscribed]:
                subscribed.add(topic)
                try:
                    await link.subscribe(topic)
                except Denied as denial:
                    self.denied[topic] = str(denial)
            for topic in subscribed - self._topics.keys():
                subscribed.remove(topic)
                for known in (self.live, self.retained, self.denied):
                    known.pop(topic, None)
                await link.unsubscribe(topic)
            await self._changed.wait()
