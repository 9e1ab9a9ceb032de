"""One connection to an MQTT broker, over aiomqtt.

Each connection has a client of its own, because one that is used again delivers what was published while it
was away. A connection always ends by being dropped, because a broker that is told goodbye sends no last will.
"""

import asyncio
import contextlib
import logging
import math
import socket
import ssl
import threading
from collections.abc import AsyncIterator, Callable, Coroutine
from pathlib import Path
from typing import Any, Final, NamedTuple, NoReturn, TypeVar

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from loopwright.core.broker import BrokerError, BrokerKeys, Login

MAX_PACKET: Final = 1 << 16
"""Under MQTT 5 the broker is asked to send nothing larger."""

_SILENT: Final = logging.Logger("mqtt", logging.CRITICAL + 1)  # each failure is raised instead
_T = TypeVar("_T")


class Denied(BrokerError):
    """The connection stands, but the broker's rules forbid this topic."""


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class _Client(aiomqtt.Client):
    """Mends what aiomqtt 2 leaves undone."""

    denial: str | None = None

    def __init__(self, *arguments: Any, **keys: Any) -> None:
        super().__init__(*arguments, **keys)
        self._guard = threading.Lock()
        self._opening = self._dropped = False
        for outcome in (self._connected, self._disconnected):
            outcome.add_done_callback(_forget)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        if reason_code.is_failure:
            self.denial = str(reason_code)
        super()._on_publish(client, userdata, mid, reason_code, properties)

    def _on_disconnect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        if not self._connected.done():  # or it would wait out its timeout
            self._connected.set_exception(aiomqtt.MqttError("it closed the connection without an answer"))
        super()._on_disconnect(client, userdata, flags, reason_code, properties)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def register() -> None:
            if sock.fileno() >= 0:  # the number of a socket that has closed meanwhile may be another's
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(register)

    def _client_connect(self) -> None:
        """In a thread, which cannot be cancelled, and so may finish after the client has been dropped."""
        with self._guard:
            if self._dropped:
                return
            self._opening = True
        try:
            super()._client_connect()
        finally:
            with self._guard, contextlib.suppress(RuntimeError):  # the loop has ended
                self._opening = False
                if self._dropped:
                    self._loop.call_soon_threadsafe(self._client._sock_close)

    async def until_idle(self) -> None:
        """Or each attempt that a slow name server held up would take another of the loop's few threads."""
        while self._opening:  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    def drop(self) -> None:
        with self._guard:
            self._dropped = True
            if not self._opening:
                # In its turn, after whatever the thread has asked the loop to do with the socket.
                self._loop.call_soon(self._client._sock_close)


def _forget(outcome: "asyncio.Future[Any]") -> None:
    if not outcome.cancelled():
        outcome.exception()


class BrokerConnection:
    """Every call raises BrokerError, at the latest after the keys' `timeout`."""

    def __init__(self, keys: BrokerKeys, client: _Client) -> None:
        self._keys, self._client = keys, client
        self._confirming = asyncio.Lock()

    async def _call(self, call: Coroutine[Any, Any, _T]) -> _T:
        try:
            async with asyncio.timeout(self._keys.timeout):
                return await call
        except TimeoutError:
            raise BrokerError(f"{self._keys.broker} has not answered for {self._keys.timeout:g} s") from None
        except aiomqtt.MqttError:
            raise BrokerError(f"the connection to {self._keys.broker} was lost") from None

    async def send(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """At QoS 0. It waits until the socket has taken it, so nothing piles up."""
        await self._call(self._client.publish(topic, payload, 0, retain))

    async def deliver(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """At QoS 1. It waits until the broker has it."""
        async with self._confirming:
            self._client.denial = None
            await self._call(self._client.publish(topic, payload, 1, retain))
            if self._client.denial is not None:
                raise Denied(f"{self._keys.broker} forbids publishing to {topic}: {self._client.denial}")

    async def subscribe(self, topic: str, qos: int = 0, *, as_published: bool = False) -> None:
        """With `as_published`, MQTT 5 marks a message as retained on its first delivery too."""
        if self._keys.protocol == "5":
            options = SubscribeOptions(qos, noLocal=True, retainAsPublished=as_published)
            codes = await self._call(self._client.subscribe(topic, options=options))
        else:
            codes = await self._call(self._client.subscribe(topic, qos))
        if any(getattr(code, "is_failure", False) for code in codes):
            raise Denied(f"{self._keys.broker} forbids subscribing to {topic}")

    async def unsubscribe(self, topic: str) -> None:
        await self._call(self._client.unsubscribe(topic))

    async def run(self, *jobs: Coroutine[Any, Any, object]) -> NoReturn:
        """Run the jobs until one fails or the connection is lost."""
        try:
            async with asyncio.TaskGroup() as group:
                for job in jobs:
                    group.create_task(job)
                with contextlib.suppress(aiomqtt.MqttError):
                    await anext(self._client.messages)  # none is ever queued
                raise BrokerError(f"the connection to {self._keys.broker} was lost")
        except ExceptionGroup as failures:
            raise _first(failures) from None


def _first(error: Exception) -> Exception:
    return _first(error.exceptions[0]) if isinstance(error, ExceptionGroup) else error


def _client(
    keys: BrokerKeys, login: Login, name: str, hear: Callable[[Message], None], will: Message | None
) -> _Client:
    class Unqueued(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            hear(Message(item.topic.value, item.payload, bool(item.retain)))

    class Handshaking(ssl.SSLSocket):
        """paho would wait for as long as the keep-alive, and leave the socket open on a failure."""

        def do_handshake(self, block: bool = False) -> None:
            self.settimeout(keys.timeout)
            try:
                super().do_handshake(block)
            except OSError:
                self.close()
                raise

    if login.tls is not None:
        login.tls.sslsocket_class = Handshaking
    modern, properties = keys.protocol == "5", Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.MaximumPacketSize = MAX_PACKET
    return _Client(
        *keys.address,
        username=keys.username,
        password=login.password,
        tls_context=login.tls,
        identifier=name,
        protocol=aiomqtt.ProtocolVersion.V5 if modern else aiomqtt.ProtocolVersion.V311,
        properties=properties if modern else None,
        will=will and aiomqtt.Will(will.topic, will.payload, 1, will.retained),
        keepalive=math.ceil(keys.keepalive),
        timeout=math.inf,  # its own timeouts can lose a cancellation on Python 3.11
        queue_type=Unqueued,
        logger=_SILENT,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


def _why_not(keys: BrokerKeys, error: Exception) -> str:
    cause = error.__context__
    if isinstance(error, MqttConnectError):
        remedy = "; try protocol: 3.1.1" * ("protocol version" in str(error.rc))
        return f"{keys.broker} refused the connection: {error.rc}{remedy}"
    if isinstance(cause, ssl.SSLCertVerificationError):
        flaw = cause.verify_message.rstrip(".")
        return f"the certificate of {keys.broker} is not trusted: {flaw}; check its name, and tls.ca"
    if isinstance(error, TimeoutError):
        return f"{keys.broker} has not answered for {keys.timeout:g} s"
    return f"cannot connect to {keys.broker}: {getattr(cause, 'strerror', None) or error}"


@contextlib.asynccontextmanager
async def connect(
    keys: BrokerKeys, folder: Path, name: str, hear: Callable[[Message], None], will: Message | None = None
) -> AsyncIterator[BrokerConnection]:
    """A clean session. `hear` is called with each message as it arrives. Raises BrokerError."""
    client = _client(keys, await asyncio.to_thread(keys.login, folder), name, hear, will)
    try:
        try:
            async with asyncio.timeout(keys.timeout):
                await client.__aenter__()
        except (aiomqtt.MqttError, TimeoutError) as error:
            await client.until_idle()
            raise BrokerError(_why_not(keys, error)) from None
        yield BrokerConnection(keys, client)
    finally:
        client.drop()
        await asyncio.sleep(0)
