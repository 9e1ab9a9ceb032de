"""Uvicorn, as a task of the service process."""

import asyncio
import contextlib
import logging
import socket
import time
from collections.abc import Iterator
from typing import Any, Final

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from loopwright.core.service import ServiceError, split_address
from loopwright.core.text import describe_failure
from loopwright.processes.service.plant_view import PlantView
from loopwright.services.web.api import Api
from loopwright.services.web.guard import Guard
from loopwright.services.web.live import LONGEST_MESSAGE
from loopwright.services.web.service import Web

MOST_CONNECTIONS: Final = 256
_KEPT_ALIVE: Final = 20  # seconds, after which a connection is closed with its next answer
_LONGEST_EXCHANGE: Final = 120.0
_LONGEST_SILENCE: Final = 10.0
_SWEEP_EVERY: Final = 0.2


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The control process decides when this one ends."""
        yield


class _Failures(logging.Handler):
    """A fault of ours goes in the journal. What a client got wrong does not."""

    def __init__(self, plant_view: PlantView) -> None:
        super().__init__(logging.ERROR)
        self._plant_view = plant_view

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info and isinstance(error := record.exc_info[1], Exception):
            self._plant_view.report("error", "web", f"a request failed with {describe_failure(error)}")


def _bind(address: str) -> socket.socket:
    host, port = split_address(address)
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise ServiceError(f"cannot listen on {address}: {str(error.strerror).partition(' (')[0]}") from None


async def _sweep(connections: set[Any]) -> None:
    """Uvicorn would wait for ever on a client that sends half a request, or never reads its answer."""
    waiting: dict[Any, float] = {}
    while True:
        await asyncio.sleep(_SWEEP_EVERY)
        now = time.monotonic()
        due = (one for one in connections if isinstance(one, H11Protocol) or one.transport.is_closing())
        waiting = {one: waiting.get(one, now) for one in due}
        surplus = len(connections) - MOST_CONNECTIONS // 2
        for one, since in sorted(waiting.items(), key=lambda item: item[1]):
            cycle = getattr(one, "cycle", None)
            busy = cycle is not None and not cycle.response_complete
            patience = _LONGEST_EXCHANGE if busy else _LONGEST_SILENCE + _KEPT_ALIVE * (cycle is not None)
            # In a crowd, those that have asked nothing yet make room first.
            if now - since > patience or (surplus > 0 and cycle is None and since < now):
                one.transport.abort()
                surplus -= 1


async def serve(web: Web, plant_view: PlantView) -> None:
    config, api = web.config, Api(web, plant_view)
    options = uvicorn.Config(
        Guard(api.app(), [*config.hosts, split_address(config.listen)[0]]),
        http="h11",
        ws_max_size=LONGEST_MESSAGE,
        ws_per_message_deflate=False,
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        limit_concurrency=MOST_CONNECTIONS,
        limit_connection_max_age=_KEPT_ALIVE,
    )
    options.load()
    options.ssl = config.tls.context(plant_view.folder) if config.tls else None
    log = logging.getLogger("uvicorn")
    log.handlers, log.propagate = [_Failures(plant_view)], False
    server = _Server(options)
    with _bind(config.listen) as listener:
        host, port = config.listen.rpartition(":")[0], listener.getsockname()[1]
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(server.serve([listener]))
                group.create_task(api.live.keep_status())
                group.create_task(api.assessor.keep_current())
                group.create_task(_sweep(server.server_state.connections))
                plant_view.trouble("web", None)
                plant_view.report(
                    "info", "web", f"the operator page is at http{'s' * bool(config.tls)}://{host}:{port}/"
                )
        finally:
            for one in getattr(server, "servers", ()):
                one.close()
            for _ in range(10):  # for the answers that are ready, such as that to a reset
                await asyncio.sleep(0)
            for connection in list(server.server_state.connections):
                connection.transport.close()
