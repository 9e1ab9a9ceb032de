"""The HTTP routes. Each answers in JSON, with `ok` and `error` where it refuses."""

import asyncio
import json
import math
import threading
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any, Final

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles

from loopwright.core.signals import BAD
from loopwright.core.text import show_value
from loopwright.plantfile.mimic import mimic_of
from loopwright.processes.service.command_gateway import MAX_REQUEST, Body, parse_body
from loopwright.processes.service.plant_view import PlantView, as_event
from loopwright.services.web.access import SESSION_LASTS, Access, client_of
from loopwright.services.web.assessor import Assessor
from loopwright.services.web.description import describe, parameters_of
from loopwright.services.web.live import MOST_PAGES, Live
from loopwright.services.web.request_queue import RequestQueue
from loopwright.services.web.service import Web
from loopwright.storage import store
from loopwright.storage.archive import ARCHIVE
from loopwright.storage.directory import StateError

_COMMANDS: Final = ("set", "reset", "ack", "shelve", "service", "force", "bypass", "simulate")
_BODY_PATIENCE: Final = 10.0
_MOST_TRENDS: Final = 16
_MOST_COMMANDS: Final = 16  # of one caller, that wait for a scan
_QUERY_PATIENCE: Final = 100.0
_STATUS_REST: Final = 0.1
_MOST_EVENTS: Final = 1000


class Json(JSONResponse):
    def render(self, content: Any) -> bytes:
        """In ASCII, so that no text of a user's can fail to be encoded."""
        return json.dumps(content, separators=(",", ":"), allow_nan=False, default=repr).encode()


async def _refusal(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    return Json({"ok": False, "error": error.detail}, error.status_code, error.headers)


async def _body(request: Request) -> Body:
    # A form on another site can send no such type.
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "send JSON, with Content-Type: application/json")
    data = bytearray()
    try:
        async with asyncio.timeout(_BODY_PATIENCE):
            async for part in request.stream():
                data += part
                if len(data) > MAX_REQUEST:
                    raise HTTPException(413, f"the body is over {MAX_REQUEST} bytes", {"Connection": "close"})
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "the body did not arrive in time", {"Connection": "close"}) from None
    if (body := parse_body(bytes(data))) is None:
        raise HTTPException(400, "the body is not a JSON object")
    return body


def _number(request: Request, key: str, default: float) -> float:
    try:
        value = float(request.query_params.get(key, default))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e15 and value != default:
        raise HTTPException(400, f"{key} must be a number")
    return value


def _moment(request: Request, key: str, default: float) -> float:
    """Seconds since 1970, or if it is not above zero, from now."""
    value = _number(request, key, default)
    return value if value > 0 else time.time() + value


class Api:
    def __init__(self, web: Web, plant_view: PlantView) -> None:
        self._plant_view = plant_view
        self._access = Access(plant_view.directory, is_private=web.is_private)
        self.live = Live(plant_view, self._access)
        self.assessor = Assessor(plant_view.directory)
        self._described: tuple[object, bytes | memoryview] = None, b""
        self._all_signals: tuple[object, bytes | memoryview] = self._described
        self._history, self._journal = (
            RequestQueue("the history"),
            RequestQueue("the journal", 2 * MOST_PAGES),
        )
        self._statuses = RequestQueue("the status")
        self._whys = RequestQueue("the reasons", 2 * MOST_PAGES)
        self._status: tuple[float, Body] = -math.inf, {}  # with when it was asked for
        self._commands: Counter[str] = Counter()

    def app(self) -> Starlette:
        def for_users(
            handler: Callable[[Request], Awaitable[Any]],
        ) -> Callable[[Request], Awaitable[Response]]:
            async def route(request: Request) -> Response:
                request.state.caller = self._access.caller(request)
                result = await handler(request)
                return result if isinstance(result, Response) else Json(result)

            return route

        reads = (self.signals, self.status, self.plant, self.parameters, self.history, self.events)
        package = files("loopwright")
        return Starlette(
            routes=[
                Route("/healthz", self.health),
                Route("/api/login", self.log_in, methods=["POST"]),
                Route("/api/logout", self.log_out, methods=["POST"]),
                Route("/api/commands", for_users(self.command), methods=["POST"]),
                *(Route(f"/api/{one.__name__}", for_users(one)) for one in reads),
                Route("/api/why", for_users(self.why)),
                Route("/api/why/{name}", for_users(self.why)),
                Route("/api/assessment", for_users(self.assessor.answer)),
                WebSocketRoute("/api/live", self.live.serve),
                Mount("/api", routes=[]),
                Mount("/vendor", StaticFiles(directory=str(package / "vendor"))),
                Mount("/", StaticFiles(directory=str(package / "services/web/page"), html=True)),
            ],
            exception_handlers={HTTPException: _refusal},
        )

    # Open to all

    async def health(self, request: Request) -> Response:
        live = self._plant_view.is_live
        return Json({"ok": live}, 200 if live else 503)

    async def log_in(self, request: Request) -> Response:
        body, client = await _body(request), client_of(request)
        name, password = body.get("name"), body.get("password")
        if not (isinstance(name, str) and isinstance(password, str)):
            raise HTTPException(400, "give a name and a password")
        if (secret := await self._access.log_in(client, name, password)) is None:
            # Not the name, for people do type their password there.
            self._plant_view.report("warning", "web", f"a login from {client} failed")
            raise HTTPException(401, "that name and password do not match")
        self._plant_view.report("info", "web", f"{name} logged in from {client}")
        response, secure = (
            Json({"ok": True}),
            request.headers.get("origin", request.url.scheme).startswith("https"),
        )
        response.set_cookie(
            Access.cookie(request), secret, SESSION_LASTS, secure=secure, httponly=True, samesite="strict"
        )
        return response

    async def log_out(self, request: Request) -> Response:
        await self._access.log_out(request)
        response = Json({"ok": True})
        response.delete_cookie(Access.cookie(request))
        return response

    # For users

    async def command(self, request: Request) -> Response:
        body, caller = await _body(request), request.state.caller
        if body.get("do") not in _COMMANDS:
            raise HTTPException(
                400, f"do is {show_value(body.get('do'))}; give one of {', '.join(_COMMANDS)}"
            )
        if time.time() > _moment(request, "before", math.inf):
            raise HTTPException(409, "it took too long to arrive, and was not applied")
        who = f"{caller.name}@{client_of(request)}"
        # A refusal needs a scan too, so even a viewer could fill the queue that an operator needs.
        if self._commands[who] >= _MOST_COMMANDS:
            raise HTTPException(429, f"{_MOST_COMMANDS} of your commands are waiting already; try again")
        self._commands[who] += 1
        try:
            answer = await self._plant_view.ask(body, who, caller.role)
        finally:
            self._commands -= Counter([who])
        if answer["ok"] or answer.get("unknown"):
            return Json(answer, 200 if answer["ok"] else 504)
        return Json(
            answer, 400 if answer.get("bad_input") else 403 if "needs the role" in answer["error"] else 409
        )

    def _names(self, request: Request) -> list[str]:
        names = list(dict.fromkeys(request.query_params.getlist("name")))
        for name in names:
            try:
                self._plant_view.outline.port(name)
            except ValueError as error:
                raise HTTPException(404, str(error)) from None
        return names

    async def signals(self, request: Request) -> Body | Response:
        if names := self._names(request):
            return self._readings(names)
        # All of a large plant take a while to spell out, so that is done once for each row of values.
        moment = self._plant_view.wall, self._plant_view.is_live, self._plant_view.shadow
        if self._all_signals[0] != moment:
            names = list(self._plant_view.outline.signals(simulated=self._plant_view.simulated))
            self._all_signals = moment, Json(self._readings(names)).body
        return Response(self._all_signals[1], media_type="application/json")

    def _readings(self, names: Iterable[str]) -> Body:
        readings = ((name, *self._plant_view.read(name)) for name in names)
        return {
            name: {"value": None if quality is BAD else value, "quality": str(quality)}
            for name, value, quality in readings
        }

    async def status(self, request: Request) -> Response:
        """The control process makes it between two scans, so all who are waiting share one."""
        arrived = time.monotonic()
        async with self._statuses.take():
            if self._status[0] < arrived:
                await asyncio.sleep(self._status[0] + _STATUS_REST - time.monotonic())
                self._status = time.monotonic(), await self._plant_view.ask({"do": "status"}, "web", "viewer")
            answer = self._status[1]
        return Json(answer, 200 if answer["ok"] else 503)

    async def why(self, request: Request) -> Response:
        name = request.path_params.get("name") or request.query_params.get("name")
        if not name:
            raise HTTPException(400, "give a name, as in /api/why/TIC1")
        async with self._whys.take():
            answer = await self._plant_view.ask({"do": "why", "name": name}, "web", "viewer")
        if not answer["ok"]:
            raise HTTPException(404 if answer["error"].startswith("unknown name") else 503, answer["error"])
        return Json({key: answer[key] for key in ("name", "reasons")})

    async def plant(self, request: Request) -> Response:
        plant_view = self._plant_view
        if self._described[0] is not (shadow := plant_view.shadow):
            mimic = mimic_of(shadow.plant.header.mimic, plant_view.outline)
            self._described = shadow, Json(describe(shadow, plant_view.simulated) | {"mimic": mimic}).body
        return Response(self._described[1], media_type="application/json")

    async def parameters(self, request: Request) -> Body:
        name, shadow = request.query_params.get("block", ""), self._plant_view.shadow
        if name not in (entry.name for entry in shadow.plant.layout.section("blocks")):
            raise HTTPException(404, f"there is no block {show_value(name)}")
        return parameters_of(shadow, name)

    async def history(self, request: Request) -> Body:
        names, since, until = (
            self._names(request),
            _moment(request, "since", -3600),
            _moment(request, "until", 0),
        )
        if not 0 < len(names) <= _MOST_TRENDS or until - since < 0.001:
            raise HTTPException(400, f"give 1 to {_MOST_TRENDS} of name=, and a since that is before until")
        ends, unwanted = time.monotonic() + _QUERY_PATIENCE, threading.Event()
        async with self._history.take():
            query = asyncio.create_task(
                asyncio.to_thread(_trends, self._plant_view.directory, names, since, until, unwanted)
            )
            try:
                while not query.done():
                    if time.monotonic() > ends or await request.is_disconnected():
                        unwanted.set()
                    await asyncio.wait([query], timeout=0.1)
                if unwanted.is_set():
                    query.exception()
                    raise HTTPException(503, "the history took too long to read; ask for a shorter time")
                return query.result()
            except StateError:
                raise HTTPException(503, "the history cannot be read now") from None
            finally:
                unwanted.set()

    async def events(self, request: Request) -> Body:
        after = int(_number(request, "after", 0)) if "after" in request.query_params else None
        limit = int(min(max(_number(request, "limit", 200), 1), _MOST_EVENTS))
        bounds = {key: _moment(request, key, 0) for key in ("since", "until") if key in request.query_params}
        bounds["before"] = _number(request, "before", math.inf)
        async with self._journal.take():  # or they would take the threads that logins and reloads need
            try:
                notices = await asyncio.to_thread(
                    store.page, self._plant_view.directory, after, limit, **bounds
                )
            except StateError:
                raise HTTPException(503, "the journal cannot be read now") from None
        return {"events": list(map(as_event, notices))}


def _trends(directory: Path, names: list[str], since: float, until: float, unwanted: threading.Event) -> Body:
    from loopwright.services.web.trends import trends  # numpy is loaded only if somebody asks

    if not (directory / ARCHIVE.name).exists():
        return {name: {"time": [], "value": [], "uncertain": []} for name in names}
    return trends(directory, names, since, until, unwanted)
