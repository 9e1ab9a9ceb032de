"""The control process's side of the store: it sends events and records until they are known to be stored."""

import asyncio
import itertools
import json
from collections import Counter, deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Final, NamedTuple

from loopwright.core import clock
from loopwright.core.events import Event, Level
from loopwright.core.text import describe_failure
from loopwright.core.version import code_version
from loopwright.engine.continuity.memory import Memory
from loopwright.engine.continuity.record_names import ALARMS, OUTPUTS
from loopwright.processes.control.service_host import ServiceHost
from loopwright.storage.items import RUN, Batch, Notice
from loopwright.storage.store import distrust

_KEPT_NOTICES: Final = 5000
_ROUND: Final = 2.0  # seconds in which every record is sent once
_SEND_EVERY: Final = 0.5
_SLOWEST_RECORD: Final = 0.001
_MOST_SLOW_COPIES: Final = 5
_MOST_NAMED: Final = 5
_DISTRUST_AFTER: Final = 1.0
_FAILING_AFTER: Final = 5.0
_OUR_BLOCKS: Final = ("loopwright.", "loopwright_drivers.")
_KEPT_BATCHES: Final = 5000


class _Sent(NamedTuple):
    number: int
    at: float
    matters: bool
    notices: list[Notice]


class StoreFeed:
    """What a command or an event touches is sent at once. The rest goes round, a few records to a scan."""

    def __init__(self, directory: Path, service: ServiceHost) -> None:
        self._directory, self._service = directory, service
        self._memory: Memory | None = None
        self._notices: deque[Notice] = deque(maxlen=_KEPT_NOTICES)
        self._sent: deque[_Sent] = deque(maxlen=_KEPT_BATCHES)
        self._answers: list[tuple[int, dict[str, Any]]] = []
        self._urgent: set[str] = set()
        self._records: dict[str, Any] = {}
        self._slow_copies: Counter[str] = Counter()  # in a row
        self._unstored: dict[str, str] = {}
        """The blocks whose dynamic state is not being stored, each with the reason."""
        self._count = self._batches = self._lost = 0
        self._complete = self._distrusted = False
        self._round_place = self._went_round = self._flushed = 0.0
        self._waiting_since: float | None = None  # for something that matters to be sent
        self.unwritten: list[str] | None = None
        """Once the safe values have been written, the outputs that did not take theirs."""
        self.time = 0.0
        """The plant time of the latest scan."""

    def keep(self, memory: Memory) -> None:
        """From now on, and in place of any records that the store has."""
        self._memory, self._complete, self._records = memory, True, {}
        self._known, self._unstored = set(memory.names), {}
        self._slow_copies.clear()
        self._matter()

    def report(self, level: Level, source: str, message: str) -> None:
        """Safe to call from any thread. It is sent with the next `flush`."""
        self.note(Event(self.time, level, source, message))

    def note_command(self, who: str, words: str, level: Level = "info") -> None:
        """For a command that no scan applies."""
        self.note(Event(self.time, level, "command", f"{who}: {words}", who))

    def note(self, event: Event) -> None:
        self._count += 1
        self._lost += len(self._notices) == _KEPT_NOTICES
        brief = event._replace(message=event.message[:10_000])
        self._notices.append(Notice(self._count, clock.wall(), *brief[:6]))

    def touch(self, names: Iterable[str]) -> None:
        """These signals, blocks or alarms have changed in a way that must not be lost."""
        assert self._memory is not None
        owner = self._memory.controller.plant.layout.owner
        self._urgent.update(self._known.intersection(map(owner, names)), (OUTPUTS, ALARMS))
        self._matter()

    def _matter(self) -> None:
        self._waiting_since = self._waiting_since or clock.monotonic()

    def answer(self, request: int, body: dict[str, Any]) -> None:
        self._answers.append((request, body))

    def go_round(self, now: float) -> None:
        assert self._memory is not None
        names = self._memory.names
        before, self._round_place = (
            self._round_place,
            self._round_place + len(names) * min(now - self._went_round, _ROUND) / _ROUND,
        )
        self._went_round = now
        for index in range(int(before), int(self._round_place)):
            self._take(names[index % len(names)])
        self._round_place %= len(names)

    def _take(self, name: str) -> None:
        assert self._memory is not None
        if name in self._unstored or name in (OUTPUTS, ALARMS):
            self._records[name] = self._memory.record(name, dynamic=False)
            return
        started = clock.cpu_seconds()
        try:
            self._records[name] = self._memory.record(name)
            if not type(self._memory.controller.wiring.blocks[name]).__module__.startswith(_OUR_BLOCKS):
                json.dumps(self._records[name].get("dynamic"))
        except Exception as error:  # a user's block may name in `state` what cannot be stored
            self._unstored[name] = describe_failure(error)
            self._take(name)
            return
        is_slow = clock.cpu_seconds() - started > _SLOWEST_RECORD
        self._slow_copies[name] = (self._slow_copies[name] + 1) * is_slow
        if self._slow_copies[name] >= _MOST_SLOW_COPIES:
            self._unstored[name] = "copying it would hold up the scans"

    def omission(self) -> str | None:
        """What is not being stored, if anything."""
        if not self._unstored:
            return None
        named = itertools.islice(self._unstored.items(), _MOST_NAMED)
        return "a restart would lose the dynamic state of " + "; ".join(
            f"{name} ({why})" for name, why in named
        )

    def flush(self, now: float) -> None:
        pressing = self._notices or self._answers or self._waiting_since
        if not pressing and not (self._records and now - self._flushed >= _SEND_EVERY):
            return
        if not self._service.can_send():
            return
        if self._memory is not None:
            for name in self._memory.names if self._complete else self._urgent:
                self._take(name)
            self._records[RUN] = {
                "version": code_version(),
                "plant": self._memory.controller.plant.name,
                "left_safe": self.unwritten is not None,
                "unwritten": self.unwritten or [],
            }
        if self._lost:
            lost, self._lost = self._lost, -(len(self._notices) == _KEPT_NOTICES)
            self.report("warning", "service", f"gap: {lost} messages were dropped")
        notices = [self._notices.popleft() for _ in range(len(self._notices))]
        self._batches += 1
        self._sent.append(
            _Sent(self._batches, self._waiting_since or now, self._waiting_since is not None, notices)
        )
        self._service.send(
            Batch(self._batches, clock.wall(), notices, self._records, self._complete, self._answers)
        )
        self._records, self._answers, self._urgent, self._complete = {}, [], set(), False
        self._flushed, self._waiting_since = now, None

    def stored(self, number: int) -> None:
        while self._sent and self._sent[0].number <= number:
            self._sent.popleft()
        self._distrusted = False

    def begin_again(self) -> None:
        """For a new service process. The journal drops what it has already."""
        notices = [*(notice for sent in self._sent for notice in sent.notices), *self._notices]
        self._lost += max(len(notices) - _KEPT_NOTICES, 0)
        self._notices.clear()
        self._notices.extend(notices)
        self._waiting_since = self._oldest(matters=True)
        self._sent.clear()
        self._answers, self._complete = [], self._memory is not None
        self.report("info", "service", "its process has started again")

    def _oldest(self, *, matters: bool) -> float | None:
        return next((sent.at for sent in self._sent if sent.matters or not matters), self._waiting_since)

    def finish(self) -> bool:
        """After the service process has ended. Gives whether all that matters was stored."""
        since = self._waiting_since if self._service.ended_well else self._oldest(matters=True)
        if unstored := since is not None:
            distrust(self._directory)
        return not unstored

    def overdue(self, now: float) -> str | None:
        """Why the store counts as failing, if it does. Call it often: it also withdraws `store.ok`."""
        if not self._sent and self._waiting_since is None:
            return None
        since = self._oldest(matters=True)
        if since is not None and now - since > _DISTRUST_AFTER and not self._distrusted:
            self._distrusted = True
            asyncio.get_running_loop().run_in_executor(None, distrust, self._directory)
        since = self._oldest(matters=False)
        return (
            f"nothing has been stored for over {_FAILING_AFTER:g} s"
            if since is not None and now - since > _FAILING_AFTER
            else None
        )
