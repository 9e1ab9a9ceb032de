"""The topic `event`. The journal is the queue, and a file in the state directory marks the place in it."""

import asyncio
import contextlib
import json
from collections.abc import Callable
from typing import Any, Final, NamedTuple

from loopwright.core.broker_link import BrokerConnection, Denied
from loopwright.core.service import PlantView

_MARK: Final = "mqtt.sent"
_PAGE: Final = 100
_FIRST_TIME: Final = 100
"""With no mark, it goes back this many events."""
_DENIED_PAUSE: Final = 5.0


class _Place(NamedTuple):
    """The last event that the broker has taken. Its time tells it from one of a journal that began afresh."""

    id: int = 0
    time: float = 0.0


class Events:
    def __init__(self, plant_view: PlantView, root: str, trouble: Callable[[str | None], None]) -> None:
        self._plant_view, self._topic, self._trouble = plant_view, f"{root}/event", trouble
        self._file = plant_view.directory / _MARK
        self._place = _Place()

    async def find_place(self) -> None:
        """Before the first connection, which may be long in coming."""
        if (marked := await asyncio.to_thread(self._read_mark)) is not None:
            self._place = marked
            return
        latest = await self._plant_view.events(None, _FIRST_TIME + 1)
        if len(latest) > _FIRST_TIME:
            self._place = _place_of(latest[0])
        await asyncio.to_thread(self._write_mark, self._place)

    async def forward(self, link: BrokerConnection) -> None:
        denied = False
        while True:
            try:
                if not denied:
                    self._trouble(None)
                await self.catch_up(link)
            except Denied as denial:
                denied = True
                self._trouble(str(denial))
                await asyncio.sleep(_DENIED_PAUSE)
            else:
                denied = False
                await self._plant_view.next_events()

    async def catch_up(self, link: BrokerConnection) -> None:
        """One at a time, which keeps their order. A break before the mark is written repeats some."""
        while unsent := await self._unsent():
            before = self._place
            try:
                for event in unsent:
                    await link.deliver(self._topic, json.dumps(event).encode())
                    self._place = _place_of(event)
            finally:
                if self._place != before:
                    await asyncio.to_thread(self._write_mark, self._place)

    async def _unsent(self) -> list[dict[str, Any]]:
        place, events = self._place, self._plant_view.events
        page = await events(max(place.id - 1, 0), _PAGE)
        if page and _place_of(page[0]) == place:
            return page[1:]
        if page and page[0]["id"] > place.id:  # the marked one has been trimmed away
            return page
        # An empty page may also mean that the journal cannot be read just now.
        is_new = page or any(one["id"] < place.id for one in await events(None, 1))
        return await events(0, _PAGE) if is_new else []

    def _read_mark(self) -> _Place | None:
        try:
            number, when = self._file.read_text(encoding="ascii").split()
            return _Place(int(number), float(when)) if 0 <= int(number) < 1 << 62 else None
        except (OSError, ValueError):
            return None

    def _write_mark(self, place: _Place) -> None:
        """On a full disk the old mark stands, and the store's own alarm tells of that."""
        with contextlib.suppress(OSError):
            (draft := self._file.with_suffix(".new")).write_text(
                f"{place.id} {place.time!r}\n", encoding="ascii"
            )
            draft.replace(self._file)


def _place_of(event: dict[str, Any]) -> _Place:
    return _Place(event["id"], event["time"])
