"""The topics `signal/NAME` and `status`: report by exception."""

import contextlib
import json
import math
import time
from typing import Final, NamedTuple

from loopwright.core.broker import OFFLINE, ONLINE
from loopwright.core.broker_link import BrokerConnection, Denied, Message
from loopwright.core.service import Outline, PlantView
from loopwright.core.signals import BAD, Quality, Value
from loopwright.services.mqtt.service import MqttConfig

_MOST_LEFT_OVER: Final = 100_000
_LOOK_FOR: Final = 2.0
"""Seconds for which a new connection hears what the broker has retained."""


class _Sent(NamedTuple):
    value: Value | None
    quality: Quality
    at: float


class Signals:
    def __init__(self, config: MqttConfig, plant_view: PlantView, root: str) -> None:
        self._config, self._plant_view = config, plant_view
        self.prefix, self._status = f"{root}/signal/", f"{root}/status"
        self._outline: Outline | None = None
        self._deadbands: dict[str, float] = {}
        self._sent: dict[str, _Sent] = {}
        self._left_over: set[str] = set()  # retained by the broker, and no longer published
        self._online: bool | None = None
        self._looking_until = math.inf

    def hear(self, message: Message) -> None:
        name = message.topic.removeprefix(self.prefix)
        if message.retained and name not in self._deadbands and len(self._left_over) < _MOST_LEFT_OVER:
            self._left_over.add(name)

    async def greet(self, link: BrokerConnection) -> None:
        """Send every value, and only then say `online`, so that no old value is ever vouched for."""
        await self._round(link)
        with contextlib.suppress(Denied):
            await link.subscribe(f"{self.prefix}+")
            self._looking_until = time.monotonic() + _LOOK_FOR

    async def report(self, link: BrokerConnection) -> None:
        while True:
            await self._plant_view.next_values()
            await self._round(link)
            if time.monotonic() > self._looking_until:
                self._looking_until = math.inf
                await link.unsubscribe(f"{self.prefix}+")

    async def withdraw(self, link: BrokerConnection) -> None:
        """For those who read a value and not the status."""
        await self._say(link, online=False)
        for name in self._deadbands:
            await self._send(link, name, None, BAD, time.time())

    async def _round(self, link: BrokerConnection) -> None:
        plant_view = self._plant_view
        if plant_view.outline is not self._outline:
            self._outline = plant_view.outline
            self._deadbands = self._config.published(plant_view.outline, simulated=plant_view.simulated)
            self._left_over |= self._sent.keys() - self._deadbands.keys()
            self._left_over -= self._deadbands.keys()
        # All are read before any is sent, so that they are of one scan and its time.
        live, due = plant_view.is_live, self._due(time.monotonic())
        wall = plant_view.wall if live else time.time()
        if not live:
            await self._say(link, online=False)
        for name, sent in due.items():
            await self._send(link, name, sent.value, sent.quality, wall)
        self._sent |= due
        while self._left_over:
            self._sent.pop(name := self._left_over.pop(), None)
            await link.send(self.prefix + name, b"", retain=True)
        await self._say(link, online=live)

    def _due(self, now: float) -> dict[str, _Sent]:
        due, read = {}, self._plant_view.read
        stale, settled = now - self._config.refresh, now - self._config.every
        for name, deadband in self._deadbands.items():
            (value, quality), last = read(name), self._sent.get(name)
            if last is not None and quality is last.quality and last.at > stale:
                if quality is BAD or value == last.value:
                    continue
                if (
                    isinstance(value, float)
                    and isinstance(last.value, float)
                    and (last.at > settled or abs(value - last.value) <= deadband)
                ):
                    continue
            due[name] = _Sent(None if quality is BAD else value, quality, now)
        return due

    async def _send(
        self, link: BrokerConnection, name: str, value: Value | None, quality: Quality, wall: float
    ) -> None:
        payload = json.dumps({"value": value, "quality": str(quality), "time": round(wall, 3)})
        await link.send(self.prefix + name, payload.encode(), retain=True)

    async def _say(self, link: BrokerConnection, *, online: bool) -> None:
        if online != self._online:
            self._online = None
            await link.deliver(self._status, ONLINE if online else OFFLINE, retain=True)
            self._online = online
