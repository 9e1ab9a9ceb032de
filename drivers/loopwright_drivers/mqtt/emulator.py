"""Stands in for the broker and the sender together, so that a simulation needs neither.

In real time it speaks just enough MQTT 3.1.1 to feed the real driver: it accepts a connection and its
subscriptions, answers pings, and publishes the models' values at QoS 0. It passes on nobody's messages.
"""

import asyncio
import contextlib
import time
from collections.abc import Iterator, Sequence
from typing import Final

from loopwright.core.broker import ONLINE
from loopwright.core.device import Bench, DeviceError, Driver, Failure, Reading, ServedBench, VirtualBench
from loopwright.core.service import LOOPBACK
from loopwright_drivers.mqtt.config import MqttDeviceConfig
from loopwright_drivers.mqtt.payload import decode, encode, parse

_CONNECT, _CONNACK, _PUBLISH, _SUBSCRIBE, _SUBACK = 1, 2, 3, 8, 9
_UNSUBSCRIBE, _UNSUBACK, _PINGREQ, _PINGRESP = 10, 11, 12, 13
_LEVEL: Final = b"\x00\x04MQTT\x04"
_LONGEST_PACKET: Final = 1 << 14
_MOST_CLIENTS: Final = 16
_PATIENCE: Final = 60.0
_LOOK_EVERY: Final = 0.01


def _messages(config: MqttDeviceConfig, bench: Bench) -> dict[str, bytes]:
    topics: dict[str, list[str]] = {}
    for tag in config.inputs:
        topics.setdefault(config.topic_of(tag), []).append(tag)
    return {
        topic: encode((config.inputs[tag], bench.read(tag)) for tag in tags) for topic, tags in topics.items()
    }


class SimulatedDriver(Driver):
    """The fault `exception` stands for the sender's last will."""

    def __init__(self, name: str, config: MqttDeviceConfig, bench: VirtualBench) -> None:
        self._name, self._config, self._bench = name, config, bench

    async def read(self) -> Sequence[Reading | Failure]:
        config, fault = self._config, self._bench.fault(self._name)
        if fault.silent:
            raise DeviceError("nothing has come from it")
        if fault.exception is not None:
            return [Failure("its sender's last will has arrived", definite=True)] * len(config.inputs)
        messages = _messages(config, self._bench)
        if fault.slow:
            await self._bench.wait(fault.slow)
        return [decode(parse(messages[config.topic_of(tag)]), keys) for tag, keys in config.inputs.items()]


def _packet(kind: int, body: bytes) -> bytes:
    header, length = bytearray([kind << 4]), len(body)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*header, length]) + body


async def _receive(reader: asyncio.StreamReader) -> tuple[int, bytes]:
    kind, low = await reader.readexactly(2)
    length = low & 0x7F | (await reader.readexactly(1))[0] << 7 if low & 0x80 else low
    if length >= _LONGEST_PACKET:
        raise ValueError("too long a packet")
    return kind >> 4, await reader.readexactly(length)


def _filters(body: bytes) -> Iterator[str]:
    at = 2
    while at < len(body):
        end = at + 2 + int.from_bytes(body[at : at + 2])
        yield body[at + 2 : end].decode()
        at = end + 1


class Sender:
    def __init__(self, name: str, config: MqttDeviceConfig, bench: ServedBench) -> None:
        self._name, self._config, self._bench = name, config, bench
        self._topics = {config.topic_of(tag) for tag in config.inputs} | {
            will.topic for will in [config.will] if will
        }
        self._clients: dict[asyncio.Task[object], asyncio.StreamWriter] = {}
        self._server: asyncio.Server | None = None

    async def open(self) -> str:
        """Gives its URL. The file's port is left alone, for a real broker may have it."""
        host, port = self._bench.address(LOOPBACK, 0)
        try:
            self._server = await asyncio.start_server(self._serve, host, port)
        except OSError as error:
            raise DeviceError(f"cannot listen on {host}:{port}: {error.strerror}") from None
        return f"mqtt://{f'[{host}]' if ':' in host else host}:{self._server.sockets[0].getsockname()[1]}"

    async def close(self) -> None:
        if self._server is not None:
            self._server.close()
        for writer in self._clients.values():
            writer.transport.abort()
        if self._clients:
            await asyncio.wait(self._clients, timeout=1.0)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.current_task()
        assert task is not None
        self._clients[task] = writer
        sent: dict[str, tuple[bytes, float] | None] = {}  # for each subscription
        publishing = asyncio.create_task(self._publish(writer, sent))
        try:
            while len(self._clients) <= _MOST_CLIENTS:
                async with asyncio.timeout(_PATIENCE + 2 * self._config.keepalive):
                    kind, body = await _receive(reader)
                    if kind == _CONNECT:
                        writer.write(_packet(_CONNACK, bytes([0, not body.startswith(_LEVEL)])))
                    elif kind == _SUBSCRIBE:
                        topics = list(_filters(body))
                        sent |= dict.fromkeys(self._topics.intersection(topics))
                        writer.write(_packet(_SUBACK, body[:2] + bytes(len(topics))))
                    elif kind == _UNSUBSCRIBE:
                        writer.write(_packet(_UNSUBACK, body[:2]))
                    elif kind == _PINGREQ:
                        writer.write(_packet(_PINGRESP, b""))
                    await writer.drain()
        except (OSError, ValueError, asyncio.IncompleteReadError):
            pass
        finally:
            publishing.cancel()
            writer.transport.abort()
            del self._clients[task]

    def _now(self) -> dict[str, bytes]:
        config, fault, will = self._config, self._bench.fault(self._name), self._config.will
        if fault.silent:
            return {}
        if fault.exception is not None:
            return {will.topic: will.payload} if will else dict.fromkeys(self._topics, b"")
        return _messages(config, self._bench) | ({will.topic: ONLINE} if will and config.node else {})

    async def _publish(
        self, writer: asyncio.StreamWriter, sent: dict[str, tuple[bytes, float] | None]
    ) -> None:
        refresh, died = min(self._config.stale_after / 4, 1.0), False
        with contextlib.suppress(OSError):
            while True:
                self._bench.catch_up()
                messages, fault = self._now(), self._bench.fault(self._name)
                if fault.slow:
                    await asyncio.sleep(fault.slow / self._bench.speed)
                now, news = time.monotonic(), died != (fault.exception is not None)
                died = fault.exception is not None
                for topic in [one for one in messages if one in sent]:
                    last, name = sent[topic], topic.encode()
                    if news or last is None or last[0] != messages[topic] or now - last[1] >= refresh:
                        sent[topic] = messages[topic], now
                        writer.write(_packet(_PUBLISH, len(name).to_bytes(2) + name + messages[topic]))
                await writer.drain()
                await asyncio.sleep(_LOOK_EVERY)
