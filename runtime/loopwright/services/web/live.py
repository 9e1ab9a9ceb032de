"""The WebSocket. A page says which signals it watches, and is told of their changes four times a second."""

import asyncio
import contextlib
import json
import time
from typing import Any, Final

from starlette.exceptions import HTTPException
from starlette.websockets import WebSocket, WebSocketDisconnect

from loopwright.core.signals import BAD
from loopwright.processes.service.plant_view import PlantView
from loopwright.services.web.access import Access

MOST_PAGES: Final = 64
LONGEST_MESSAGE: Final = 1 << 19
_TICK: Final = 0.25
_STATUS_EVERY: Final = 0.4
_RECALLED_EVENTS: Final = 5000
_MOST_PARAMETERS: Final = 1000  # that a page may watch, beside every signal
_SEND_PATIENCE: Final = 5.0
_NOT_LOGGED_IN: Final = 4401
_TRY_LATER: Final = 1013


class Live:
    """However many pages are open, the control process is asked for its status only a few times a second."""

    def __init__(self, plant_view: PlantView, access: Access) -> None:
        self._plant_view, self._access = plant_view, access
        self._pages = 0
        self._status: dict[str, Any] = {}
        self._status_at = 0.0
        self._shadow, self._edition = plant_view.shadow, time.time()

    async def keep_status(self) -> None:
        seen = -1
        self._plant_view.hear_notices(await self._plant_view.notices(None, _RECALLED_EVENTS))
        while True:
            due = time.monotonic() - self._status_at >= _STATUS_EVERY or seen != self._plant_view.journalled
            if self._pages and due:
                seen, asked_at = self._plant_view.journalled, time.monotonic()
                answer = await self._plant_view.ask({"do": "status", "brief": True}, "web", "viewer")
                if answer["ok"]:
                    for alarm in answer["alarms"]:
                        alarm["since"] = self._plant_view.raised_at.get(alarm["name"])
                    self._status, self._status_at = answer, asked_at
            await asyncio.sleep(_TICK / 2)

    async def serve(self, socket: WebSocket) -> None:
        await socket.accept()
        if self._pages >= MOST_PAGES:
            await socket.close(_TRY_LATER, f"{MOST_PAGES} pages are open already")
            return
        self._pages += 1
        watched: dict[str, object] = {}  # each with what it was last told
        tasks = [
            asyncio.create_task(one) for one in (self._listen(socket, watched), self._tell(socket, watched))
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            # It has left, stopped reading, or sent something other than a list of names.
            with contextlib.suppress(
                WebSocketDisconnect, OSError, RuntimeError, ValueError, KeyError, TypeError
            ):
                for task in done:
                    task.result()
        finally:
            self._pages -= 1
            for task in tasks:
                task.cancel()

    async def _listen(self, socket: WebSocket, watched: dict[str, object]) -> None:
        while True:
            names = dict.fromkeys(map(str, json.loads(await socket.receive_text())["watch"]))
            if len(names) > len(self._plant_view.names) + _MOST_PARAMETERS:
                return
            watched.clear()
            watched.update(names)
            await asyncio.sleep(_TICK / 5)

    async def _tell(self, socket: WebSocket, watched: dict[str, object]) -> None:
        plant_view, status = self._plant_view, None
        # With no page open no status is kept, and that must not be taken for a controller that has stopped.
        for _ in range(8):
            if not self._is_current():
                await asyncio.sleep(_TICK / 2)
        while True:
            try:
                caller = self._access.caller(socket)
            except HTTPException:
                await socket.close(_NOT_LOGGED_IN)
                return
            if plant_view.shadow is not self._shadow:
                self._shadow, self._edition = plant_view.shadow, time.time()
            current = self._is_current()
            message: dict[str, Any] = {
                "live": plant_view.is_live and current,
                "wall": time.time(),
                "time": plant_view.time,
            }
            message |= {"edition": self._edition, "journal": plant_view.journalled, "user": caller._asdict()}
            if status is not self._status and current:
                message["status"] = status = self._status
            message["values"] = self._changes(watched)
            async with asyncio.timeout(_SEND_PATIENCE):
                await socket.send_text(json.dumps(message, separators=(",", ":"), default=repr))
            await asyncio.sleep(_TICK)

    def _is_current(self) -> bool:
        return time.monotonic() - self._status_at < 3 * _STATUS_EVERY

    def _changes(self, watched: dict[str, object]) -> dict[str, object]:
        changes: dict[str, object] = {}
        for name, told in watched.items():
            value, quality = self._plant_view.read(name)
            if (reading := (None if quality is BAD else value, int(quality))) != told:
                changes[name] = reading
        watched.update(changes)
        return changes
