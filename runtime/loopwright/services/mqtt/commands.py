"""The topics `set/NAME` and `reply`."""

import asyncio
import contextlib
import json
import time
from typing import Any, Final

from loopwright.core.broker_link import Denied, Link, Message
from loopwright.core.service import Station
from loopwright.services.mqtt.service import MqttConfig

_LONGEST_PAYLOAD: Final = 256
_LONGEST_NAME: Final = 130
_BURST: Final = 5.0
"""Seconds' worth of commands."""
_MOST_UNDER_WAY: Final = 128
_MOST_REPLIES: Final = 512
_MENTIONS_A_SECOND: Final = 0.1
_MENTIONS_AT_ONCE: Final = 10


class _Allowance:
    """A token bucket."""

    def __init__(self, rate: float, burst: float) -> None:
        self._rate, self._burst = rate, burst
        self._left, self._at = burst, time.monotonic()

    def take(self) -> bool:
        before, self._at = self._at, time.monotonic()
        self._left = min(self._left + (self._at - before) * self._rate, self._burst)
        if self._left < 1:
            return False
        self._left -= 1
        return True


class Commands:
    def __init__(self, config: MqttConfig, station: Station, root: str) -> None:
        self._station, self._writable = station, frozenset(config.writable)
        self.prefix, self._reply_topic = f"{root}/set/", f"{root}/reply"
        self._allowed = _Allowance(config.command_rate, max(_BURST * config.command_rate, 1))
        self._mentions, self._unmentioned = _Allowance(_MENTIONS_A_SECOND, _MENTIONS_AT_ONCE), 0
        self._under_way: set[asyncio.Task[None]] = set()
        self._replies: asyncio.Queue[dict[str, Any]] = asyncio.Queue(_MOST_REPLIES)
        self._closed = False

    async def subscribe(self, link: Link) -> None:
        try:
            await link.subscribe(f"{self.prefix}#", qos=1, as_published=True)
        except Denied:
            if self._writable:
                raise

    def hear(self, message: Message) -> None:
        if self._closed or not message.payload:  # an empty one clears a retained message
            return
        name = message.topic.removeprefix(self.prefix)
        try:
            value = self._accept(name, message)
        except ValueError as reason:
            self._refuse(name, str(reason))
        else:
            # Tasks start in the order in which they are made, so commands keep theirs.
            self._under_way.add(task := asyncio.create_task(self._pass_on(name, value)))
            task.add_done_callback(self._under_way.discard)

    def _accept(self, name: str, message: Message) -> float | bool | str:
        if message.retained:
            raise ValueError("a retained command is ignored; send it without retain")
        if name not in self._writable:
            raise ValueError("it is not listed in writable")
        if len(message.payload) > _LONGEST_PAYLOAD:
            raise ValueError(f"the payload is over {_LONGEST_PAYLOAD} bytes")
        try:
            value = json.loads(message.payload, parse_constant=lambda word: None)
        except ValueError:
            value = None
        if not isinstance(value, int | float | str):
            raise ValueError('expected one JSON value, such as 60, true or "auto" with its quotes')
        if len(self._under_way) >= _MOST_UNDER_WAY or not self._allowed.take():
            raise ValueError("commands are coming too fast; slow down, or raise command_rate")
        return value

    async def _pass_on(self, name: str, value: object) -> None:
        # Listing a name in `writable` is the engineer's consent, to a tuning too.
        answer = await self._station.ask({"do": "set", "values": {name: value}}, "mqtt", "engineer")
        told = ("ok", "error", "unknown", "message", "stored")
        self._reply(name, {key: answer[key] for key in told if key in answer})

    def _refuse(self, name: str, reason: str) -> None:
        name = "".join(char if char.isprintable() else "?" for char in name[:_LONGEST_NAME])
        self._reply(name, {"ok": False, "error": reason})
        if not self._mentions.take():
            self._unmentioned += 1
            return
        others = f" ({self._unmentioned} earlier refusals were not journalled)" * bool(self._unmentioned)
        self._station.report("warning", "mqtt", f"set {name} refused: {reason}{others}")
        self._unmentioned = 0

    def _reply(self, name: str, answer: dict[str, Any]) -> None:
        with contextlib.suppress(asyncio.QueueFull):
            self._replies.put_nowait({"name": name, **answer, "time": round(time.time(), 3)})

    async def answer(self, link: Link) -> None:
        while True:
            reply = await self._replies.get()
            with contextlib.suppress(Denied):
                await link.deliver(self._reply_topic, json.dumps(reply).encode())

    def close(self) -> None:
        self._closed = True
        for task in self._under_way:
            task.cancel()
