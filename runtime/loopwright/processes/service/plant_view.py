"""The running plant as the services see it, from what the control process sends anyway."""

import asyncio
import contextlib
import math
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Final

from loopwright.core.component import Refused
from loopwright.core.events import Level
from loopwright.core.service import Outline as AnyOutline
from loopwright.core.signals import BAD, Quality, Value
from loopwright.core.waiting import wait_for_event
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.services import Outline
from loopwright.processes.messages import Health, Say, Setup
from loopwright.processes.service.command_gateway import Body, CommandGateway
from loopwright.storage import store
from loopwright.storage.directory import StateError
from loopwright.storage.items import Notice, Row

_SILENT_AFTER: Final = 1.5
_MOST_ALARMS: Final = 10_000
_RAISED: Final = re.compile(r"(critical|high|medium|low) alarm: ")
_QUALITIES: Final = tuple(Quality)
_UNKNOWN: Final = (0.0, BAD)


def as_event(notice: Notice) -> dict[str, Any]:
    times = {"id": notice.number, "time": notice.wall_time, "plant_time": notice.time}
    return times | {
        "level": notice.level,
        "source": notice.source,
        "message": notice.message,
        "who": notice.who,
    }


class Beat:
    """Wakes all who wait, each time that something has happened."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def strike(self) -> None:
        self._event.set()
        self._event.clear()

    async def wait(self, at_most: float) -> None:
        await wait_for_event(self._event, at_most)


class PlantView:
    """See `loopwright.core.service.PlantView`. Call `adopt` before any service has it."""

    shadow: Controller
    """A copy of the controller that never scans. It has the file, and the parameters that are in force."""
    outline: AnyOutline

    def __init__(self, setup: Setup, gateway: CommandGateway, send: Callable[[object], object]) -> None:
        self._gateway, self._send = gateway, send
        self.simulated, self.directory = setup.simulated, Path(setup.directory)
        self.name, self.folder = "", Path()
        self.wall = self.time = 0.0
        self._heard = self._scanned = -math.inf
        self._parameters: dict[str, dict[str, Any]] = {}
        self._troubles: dict[str, str | None] = {}
        self._values, self._journal = Beat(), Beat()
        self.raised_at: dict[str, float] = {}
        """When each alarm was last raised, as far as this process has seen."""
        self.journalled = 0
        """How often the journal has grown."""
        self.names: Sequence[str] = ()
        self._absent: set[str] = set()
        self._places: dict[str, int] = {}
        self.reconfigure(setup)

    # What the service process tells it

    def reconfigure(self, setup: Setup) -> None:
        if hasattr(self, "setup") and self.is_live:
            self._scanned = time.monotonic()  # after a pause, the last scan is old but nothing is wrong
        self.setup = setup
        if setup.names != self.names:
            # Until the next row, what the reload has kept must not look bad.
            last = [self._in_row(name) for name in setup.names]
            self._row = Row(self.time, [value for value, _ in last], bytes(quality for _, quality in last))
            self.names = setup.names
            self._places = {name: place for place, name in enumerate(self.names)}

    def adopt(self, shadow: Controller) -> None:
        self.shadow, self.outline = shadow, Outline(shadow.wiring, shadow.plant.files)
        # A model's input has a nominal value even in a real run, where it means nothing.
        self._absent = shadow.signals.keys() - {*self.outline.signals(simulated=self.simulated)}
        self.name, self.folder = shadow.plant.name, shadow.plant.folder
        for name in self._parameters:
            self._retune(name)

    def hear_life(self) -> None:
        self._heard = time.monotonic()

    def hear_row(self, row: Row) -> None:
        self._row, self.wall, self.time = row, row.wall, row.time
        self._heard = self._scanned = time.monotonic()
        self._values.strike()

    def hear_records(self, records: Mapping[str, Any]) -> None:
        for name, record in records.items():
            if not name.startswith(":"):
                changes = {key: value for key, (value, _) in record["parameters"].items()}
                if changes != self._parameters.get(name, {}):
                    self._parameters[name] = changes
                    self._retune(name)

    def hear_notices(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            if _RAISED.match(notice.message):
                self.raised_at[notice.source] = max(notice.wall_time, self.raised_at.pop(notice.source, 0.0))
        for name in list(self.raised_at)[:-_MOST_ALARMS]:
            del self.raised_at[name]

    def hear_journal(self) -> None:
        self.journalled += 1
        self._journal.strike()

    def _retune(self, name: str) -> None:
        if hasattr(self, "shadow") and (block := self.shadow.wiring.blocks.get(name)):
            with contextlib.suppress(Refused):  # they are of a file that is still being loaded here
                block.config = self.shadow.tuner.config_with(name, self._parameters[name])
                self.shadow.tuner.changes[name] = self._parameters[name]
                self.shadow.wiring.refresh_parameters()

    # What the services ask of it

    @property
    def is_live(self) -> bool:
        now, period = time.monotonic(), self.setup.period
        return now - self._heard < _SILENT_AFTER and now - self._scanned < _SILENT_AFTER + 2 * period

    def read(self, name: str) -> tuple[Value, Quality]:
        if not self.is_live or name in self._absent:
            return _UNKNOWN
        return self._in_row(name) if name in self._places else self._parameter(name)

    def _in_row(self, name: str) -> tuple[Value, Quality]:
        place = self._places.get(name)
        if place is None or place >= len(self._row.values):
            return _UNKNOWN
        value = self._row.values[place]
        if isinstance(value, float) and not math.isfinite(value):
            return _UNKNOWN
        return value, _QUALITIES[self._row.qualities[place]]

    def _parameter(self, name: str) -> tuple[Value, Quality]:
        found = self.shadow.plant.layout.parameter(name)
        if found and found[0].section != "models":
            with contextlib.suppress(ValueError):
                return self.shadow.read(name)
        return _UNKNOWN

    async def next_values(self) -> None:
        await self._values.wait(0.5)

    async def ask(self, body: Body, who: str, role: str) -> Body:
        return await self._gateway.ask(body, who, role)

    async def notices(self, after: int | None, limit: int) -> list[Notice]:
        try:
            return await asyncio.to_thread(store.page, self.directory, after, limit)
        except StateError:
            return []  # the alarm `store.failing` tells of that

    async def events(self, after: int | None, limit: int) -> list[dict[str, Any]]:
        return list(map(as_event, await self.notices(after, limit)))

    async def next_events(self) -> None:
        await self._journal.wait(1.0)

    def report(self, level: Level, source: str, message: str) -> None:
        self._send(Say(level, source, message))

    def trouble(self, service: str, message: str | None) -> None:
        if self._troubles.get(service, "") != message:
            self._troubles[service] = message
            self._send(Health(service, message))
