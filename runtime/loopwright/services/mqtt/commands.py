"""The topics `set/NAME` and `reply`."""

import asyncio
import contextlib
import json
import time
from collections import deque
from typing import Any, Final

from loopwright.core.broker_link import BrokerConnection, Denied, Message
from loopwright.core.config import switch
from loopwright.core.cycles import Cycles
from loopwright.core.service import PlantView
from loopwright.services.mqtt.service import MqttConfig
from loopwright.services.rate_limit import RateLimiter

_LONGEST_PAYLOAD: Final = 256
_LONGEST_NAME: Final = 130
_LONGEST_LIFE: Final = 600.0
"""An `expires` that is further off is in another unit or time zone, and would guard against nothing."""
_BURST: Final = 5.0
"""Seconds' worth of commands."""
_MOST_UNDER_WAY: Final = 128
_MOST_REPLIES: Final = 512
_MENTIONS_A_SECOND: Final = 0.1
_MENTIONS_AT_ONCE: Final = 10
_CUT_SHORT: Final = {"ok": False, "unknown": True, "error": "the service stopped before the answer came"}

_Answer = dict[str, Any]


def _parse(payload: bytes) -> tuple[float | bool | str, float | None]:
    """Gives the value, and when it expires."""
    if len(payload) > _LONGEST_PAYLOAD:
        raise ValueError(f"the payload is over {_LONGEST_PAYLOAD} bytes")
    try:
        value, expires = json.loads(payload, parse_constant=lambda word: None), None
    except ValueError:
        value = expires = None
    if isinstance(value, dict) and value.keys() == {"value", "expires"}:
        value, expires = value["value"], value["expires"]
        if type(expires) not in (int, float):
            raise ValueError("expires is not a number; give it in seconds since 1970")
    if not isinstance(value, int | float | str):
        raise ValueError(
            'expected one JSON value, such as 60, true or "auto" with its quotes, '
            'alone or as {"value": 60, "expires": TIME}'
        )
    return value, expires


def _check_life(seconds: float) -> None:
    if seconds <= 0:
        raise ValueError(f"it expired {-seconds:.1f} s before it arrived, by the plant's clock")
    if seconds > _LONGEST_LIFE:
        raise ValueError(
            f"expires is over {_LONGEST_LIFE:g} s away; give it in seconds since 1970, and check the clocks"
        )


class Commands:
    def __init__(self, config: MqttConfig, plant_view: PlantView, root: str, cycles: Cycles) -> None:
        self._cycles, self._cyclic = cycles, frozenset(config.cyclic)
        self._plant_view, self._writable = plant_view, frozenset(config.writable)
        self.prefix, self._reply_topic = f"{root}/set/", f"{root}/reply"
        self._allowed = RateLimiter(config.command_rate, max(_BURST * config.command_rate, 1))
        self._mentions, self._unmentioned = RateLimiter(_MENTIONS_A_SECOND, _MENTIONS_AT_ONCE), 0
        self._under_way: set[asyncio.Task[_Answer]] = set()
        # In the order of the commands, for nothing else tells two replies of one name apart.
        self._replies: deque[tuple[str, _Answer | asyncio.Task[_Answer]]] = deque()
        self._owed = asyncio.Event()
        self._closed = False

    async def subscribe(self, link: BrokerConnection) -> None:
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
            value, repeated = self._accept(name, message)
        except ValueError as reason:
            self._refuse(name, str(reason))
        else:
            # Tasks start in the order in which they are made, so commands keep theirs.
            self._under_way.add(task := asyncio.create_task(self._pass_on(name, value, repeated)))
            task.add_done_callback(self._under_way.discard)
            self._reply(name, task)

    def _accept(self, name: str, message: Message) -> tuple[float | bool | str, bool]:
        """Gives the value, and whether it is a repeat."""
        if message.retained:
            raise ValueError("a retained command is ignored; send it without retain")
        if name not in self._writable:
            raise ValueError("it is not listed in writable")
        value, expires = _parse(message.payload)
        # Noted before it can be refused, or a host's next repeat would pass for the decision that was.
        repeated = self._cycles.is_repeat(name, value, time.monotonic(), cyclic=name in self._cyclic)
        if expires is not None:
            _check_life(expires - time.time())
        if len(self._under_way) >= _MOST_UNDER_WAY or not self._allowed.take():
            raise ValueError("commands are coming too fast; slow down, or raise command_rate")
        return value, repeated

    async def _pass_on(self, name: str, value: object, repeated: bool) -> _Answer:
        with contextlib.suppress(ValueError):  # the controller will say what is wrong
            if self._plant_view.outline.port(name).button and not switch(value):
                return {"ok": True, "message": f"{name} is let go", "stored": False}
        # Listing a name in `writable` is the engineer's consent, to a tuning too.
        body = {"do": "set", "values": {name: value}, "repeated": [name] * repeated}
        answer = await self._plant_view.ask(body, "mqtt", "engineer")
        told = ("ok", "error", "unknown", "message", "stored", "waits")
        return {key: answer[key] for key in told if key in answer}

    def _refuse(self, name: str, reason: str) -> None:
        name = "".join(char if char.isprintable() else "?" for char in name[:_LONGEST_NAME])
        self._reply(name, {"ok": False, "error": reason})
        if not self._mentions.take():
            self._unmentioned += 1
            return
        others = f" ({self._unmentioned} earlier refusals were not journalled)" * bool(self._unmentioned)
        self._plant_view.report("warning", "mqtt", f"set {name} refused: {reason}{others}")
        self._unmentioned = 0

    def _reply(self, name: str, answer: _Answer | asyncio.Task[_Answer]) -> None:
        if len(self._replies) < _MOST_REPLIES:
            self._replies.append((name, answer))
            self._owed.set()

    async def answer(self, link: BrokerConnection) -> None:
        while await self._owed.wait():
            self._owed.clear()
            await self.catch_up(link)

    async def catch_up(self, link: BrokerConnection) -> None:
        while self._replies:
            name, answer = self._replies[0]
            if isinstance(answer, asyncio.Task):
                await asyncio.wait([answer])
                answer = _CUT_SHORT if answer.cancelled() else answer.result()
            self._replies.popleft()
            reply = {"name": name, **answer, "time": round(time.time(), 3)}
            with contextlib.suppress(Denied):
                await link.deliver(self._reply_topic, json.dumps(reply).encode())

    def close(self) -> None:
        self._closed = True
        for task in self._under_way:
            task.cancel()
