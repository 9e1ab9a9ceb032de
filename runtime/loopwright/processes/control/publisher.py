"""The executor's observer: it gives the scans their commands, and passes on all that they produce."""

import asyncio
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Final, NamedTuple

from loopwright.core import clock
from loopwright.core.durations import NS, to_ns
from loopwright.core.signals import Kind
from loopwright.core.text import describe_failure
from loopwright.engine.continuity.flight import Recorder
from loopwright.engine.continuity.memory import Memory
from loopwright.engine.realtime import garbage
from loopwright.engine.scan.commands import Command, Trouble
from loopwright.engine.scan.effects import Effects, effects_of
from loopwright.engine.scan.exchange import Outcome, Sample
from loopwright.processes.control.replies import Replies, Reply
from loopwright.processes.control.service_host import ServiceHost
from loopwright.processes.control.store_feed import StoreFeed
from loopwright.processes.messages import Answer
from loopwright.scenarios.player import Player
from loopwright.storage.items import Flight, Row

_SHOW_EVERY: Final = 0.05
_SNAPSHOT_EVERY: Final = 60.0
_SNAPSHOT_SHARE: Final = 0.001  # of the time, at most
_MENTION_OVERRUNS_EVERY: Final = 10.0
_STALL: Final = 2  # rows of history that may be missed without a gap
_STEP_AFTER_NS: Final = 2 * NS
"""A move of an output that has stood for this long is a step."""
_MOST_WAITING: Final = 256
_MOST_IN_A_SCAN: Final = 8
_ROUTINE: Final = {"stored": False, "why": "a value is only renewed", "routine": True}


class Asked(NamedTuple):
    request: int
    expires: float
    command: Command


class Publisher:
    def __init__(
        self, service: ServiceHost, store_feed: StoreFeed, player: Player | None, every_scan: bool
    ) -> None:
        self._service, self._store_feed, self._player, self._every_scan = (
            service,
            store_feed,
            player,
            every_scan,
        )
        self._recorder, self._loop = Recorder(), asyncio.get_running_loop()
        self.replies = Replies(store_feed)
        self._waiting: deque[Asked] = deque()
        self._issued: list[Asked] = []
        self._scripted = 0  # how many of this scan's commands are the scenario's
        self._troubles: dict[str, str | None] = {}
        self._missed: Counter[str] = Counter()
        self._scans_due = 0  # at this instant
        self._next_row = self._next_mention = self._next_snapshot = 0.0
        self._next_history_ns = self._dropped = 0
        self._recording = self._history_follows = False
        self._moved_ns: dict[str, int] = {}
        self.time_ns = -1
        self.lost_samples = False
        self.after_scan: Callable[[str, Outcome], None] = lambda task, outcome: None

    def watch(self, memory: Memory) -> None:
        """The controller has started, or has taken over."""
        self.controller = controller = memory.controller
        self._signals, self._tags = list(controller.signals.values()), list(controller.outputs.values())
        self._periods = [to_ns(task.period) for task in controller.plant.tasks.values()]
        self._history_ns = to_ns(controller.plant.header.records.every)
        self._outputs = [tag.command for tag in self._tags]
        self._moved_ns = {}
        self._memory = memory
        blocks = controller.wiring.blocks.values()
        kept = (block.context.port(name) for block in blocks for name in block.retained)
        self._latches = {one: one.value for one in kept if one.port.kind is Kind.SWITCH}
        self._store_feed.keep(memory)

    def reloaded(self, memory: Memory, time_ns: int, samples: Sequence[Sample]) -> None:
        self.watch(memory)
        if self._recording:
            self._recorder.reload(clock.wall(), memory.controller.plant, time_ns, samples)

    def want_snapshot(self, *, gap: bool) -> None:
        self._next_snapshot = 0.0
        if gap:
            self._recording, self._history_follows, self._recorder.items = False, False, []

    def forget_requests(self) -> None:
        """Those who asked went with the service process, and must not be obeyed behind their backs."""
        self._waiting.clear()
        self.replies.forget()

    # Commands

    def submit(self, asked: Asked) -> str | None:
        """Gives why it cannot even be queued."""
        if len(self._waiting) >= _MOST_WAITING:
            return f"{_MOST_WAITING} commands are waiting already"
        self._waiting.append(asked)
        return None

    @property
    def has_troubles(self) -> bool:
        return bool(self._troubles or self.controller.alarms.troubles)

    def trouble(self, alarm: str, message: str | None) -> None:
        if self.controller.alarms.troubles.get(alarm) != message:
            self._troubles[alarm] = message
        else:
            self._troubles.pop(alarm, None)

    def commands(self, time_ns: int) -> Sequence[Command]:
        scripted = self._player.commands(time_ns) if self._player else ()
        self._scripted = len(scripted)
        if not (self._waiting or self._troubles):
            return scripted
        now = clock.monotonic()
        while self._waiting and len(self._issued) < _MOST_IN_A_SCAN:
            asked = self._waiting.popleft()
            if now < asked.expires:
                self._issued.append(asked)
            else:
                self._service.send(
                    Answer(asked.request, {"ok": False, "error": "it waited too long, and was not applied"})
                )
        troubles, self._troubles = [Trouble(*item) for item in self._troubles.items()], {}
        return [*scripted, *(asked.command for asked in self._issued), *troubles]

    # Results

    def missed(self, task: str, slots: int) -> None:
        self._missed[task] += slots

    def scanned(self, task: str, time_ns: int, outcome: Outcome) -> None:
        store_feed, now, wall = self._store_feed, clock.monotonic(), clock.wall()
        if time_ns > self.time_ns:
            self.time_ns, store_feed.time = time_ns, time_ns / NS
            self._scans_due = sum(time_ns % period == 0 for period in self._periods)
        self._scans_due -= 1
        self._record(task, outcome, wall)
        for latch, stored in self._latches.items():
            if latch.value != stored:
                self._latches[latch] = latch.value
                store_feed.touch([latch.name])
        if outcome.events or outcome.replies:
            self._journal(outcome)
        if self._player:
            self._player.hear(outcome.replies[: self._scripted], outcome.events)
            if self._scans_due <= 0:  # as in `sim`, an instant is judged when all its tasks have run
                self._player.observe(self.time_ns)
        if self._missed and now >= self._next_mention:
            self._next_mention = now + _MENTION_OVERRUNS_EVERY
            for name, slots in self._missed.items():
                store_feed.report("warning", name, f"overrun: {slots} scan(s) skipped")
            self._missed.clear()
        self._loop.call_soon(self._between_scans)
        self.after_scan(task, outcome)
        for_history = self.time_ns >= self._next_history_ns and (
            self._scans_due <= 0 or self.time_ns >= self._next_history_ns + self._periods[0]
        )
        if for_history or self._every_scan or now >= self._next_row:
            self.publish(for_history=for_history)

    def _record(self, task: str, outcome: Outcome, wall: float) -> None:
        outputs = [tag.command for tag in self._tags]
        if self._recording:
            self._recorder.scan(wall, task, self.controller.slots[task], outcome, outputs)
        if outputs != self._outputs:
            self._store_moves(outputs)
            self._outputs = outputs

    def _store_moves(self, outputs: list[float | bool | None]) -> None:
        """An output's step or its arrival at rest is stored with the state that caused it, such as a total.

        A restart must also be able to tell an output that was at rest from one that has been dropped.
        """
        now_ns, moved_ns = self.time_ns, self._moved_ns
        for tag, value, before in zip(self._tags, outputs, self._outputs, strict=True):
            if value == before:
                continue
            is_resting, is_step = value in tag.resting, False
            if tag.policy.behaviour != "tracks":
                is_step, moved_ns[tag.name] = now_ns - moved_ns.get(tag.name, 0) >= _STEP_AFTER_NS, now_ns
            causes = self._memory.durable_behind(tag.name) if is_resting or is_step else ()
            if (is_step and causes) or is_resting != (before in tag.resting):
                self._store_feed.touch(causes)

    def _between_scans(self) -> None:
        """What the scan's outputs need not wait for."""
        now = clock.monotonic()
        self._store_feed.go_round(now)
        self._store_feed.flush(now)
        if now >= self._next_snapshot:
            self.snapshot()
        garbage.collect_a_little()

    def snapshot(self) -> None:
        if self._service.can_send():
            started = clock.monotonic()
            self._recorder.start(clock.wall(), self.controller, follows=self._recording)
            self._recording = True
            self._next_snapshot = started + max(
                _SNAPSHOT_EVERY, (clock.monotonic() - started) / _SNAPSHOT_SHARE
            )

    def _journal(self, outcome: Outcome) -> None:
        store_feed = self._store_feed
        if news := [event for event in outcome.events if not event.routine]:
            for event in news:
                store_feed.note(event)
            store_feed.touch(
                name for event in news for name in (event.source, *(one.name for one in event.changes))
            )
        if outcome.replies:
            applied = iter([event for event in outcome.events if event.source == "command"][self._scripted :])
            for asked, refusal, event in zip(
                self._issued, outcome.replies[self._scripted :], applied, strict=False
            ):
                if refusal is not None:
                    self._service.send(Answer(asked.request, {"ok": False, "error": refusal}))
                    continue
                answer = {
                    "ok": True,
                    "message": event.message.removeprefix(f"{event.who}: "),
                    "changes": [change._asdict() for change in event.changes],
                }
                if event.routine:
                    self._service.send(Answer(asked.request, answer | _ROUTINE))
                else:
                    self._next_row = 0.0  # so that whoever has the answer reads the new value
                    effects = self._effects_of(asked.command)
                    self.replies.send(Reply(asked.request, asked.expires, event.who, answer, effects))
            self._issued = []

    def _effects_of(self, command: Command) -> Effects:
        """A fault in the words of a reply must not stop the plant."""
        try:
            return effects_of(self.controller, command)
        except Exception as error:
            failure = f"what {command} waits for could not be worked out: {describe_failure(error)}"
            self._store_feed.report("error", "runtime", failure)
            return Effects([], {})

    def publish(self, *, for_history: bool) -> None:
        signals, send = self._signals, self._service.send
        self._next_row = clock.monotonic() + _SHOW_EVERY
        if self.time_ns - self._next_history_ns > _STALL * max(self._history_ns, self._periods[0]):
            self._history_follows = False
        values, qualities = [one.value for one in signals], bytes([one.quality for one in signals])
        if sent := send(
            Row(self.time_ns / NS, values, qualities, clock.wall(), for_history, self._history_follows)
        ):
            if self._dropped:
                self._store_feed.report("warning", "service", f"gap: {self._dropped} samples were dropped")
            self._dropped = 0
        else:
            self._dropped, self.lost_samples = self._dropped + 1, True
        if for_history:
            self._next_history_ns = self.time_ns - self.time_ns % self._history_ns + self._history_ns
            self._history_follows = sent
        items, self._recorder.items = self._recorder.items, []
        if items and not send(Flight(items)):
            self.want_snapshot(gap=True)
