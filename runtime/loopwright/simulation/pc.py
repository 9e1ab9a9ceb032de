"""The virtual PC: it runs the controller, and can be stopped, killed, stalled, and given commands."""

import asyncio
import contextvars
from collections.abc import Callable, Mapping
from typing import Any, Final

from loopwright.core.clock import CLOCK
from loopwright.core.durations import NS, to_ns
from loopwright.core.events import Event
from loopwright.core.text import describe_failure
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Outcome
from loopwright.plantfile.plant import Plant
from loopwright.processes.control.main import Result
from loopwright.processes.service.command_gateway import Body, refusal
from loopwright.simulation.control import VirtualControl
from loopwright.simulation.devices import WiredWorld
from loopwright.simulation.disk import VirtualDisk
from loopwright.simulation.event_loop import VirtualClock, VirtualLoop
from loopwright.simulation.onlooker import Ending, Onlooker
from loopwright.storage import backup
from loopwright.storage.directory import StateError
from loopwright.storage.disk import DISK
from loopwright.storage.items import Batch, Flight

_USUAL_START: Final = 1_767_225_600.0  # the first moment of 2026
_LONGEST_START_NS: Final = 60 * NS
_WHO: Final = "scenario"

OnAnswer = Callable[[Body], None]


class VirtualPc:
    """Its times are nanoseconds of plant time, which begins at the first scan of the first run.

    `on_event` gets the journal, and `before_start` each controller that is about to take up from the plant.
    """

    def __init__(
        self,
        plant: Plant,
        world: WiredWorld,
        start: float | None,
        on_event: Callable[[Event], None],
        before_start: Callable[[Controller], None],
    ) -> None:
        self.file = plant
        """What the next start will load."""
        self.world, self._on_event, self.before_start = world, on_event, before_start
        self.onlooker = Onlooker()
        self._start = _USUAL_START if start is None else start
        self._clock = VirtualClock(self._start)
        self.disk = VirtualDisk(self._clock)
        self._context = contextvars.copy_context()
        self._context.run(CLOCK.set, self._clock)
        self._context.run(DISK.set, self.disk)
        self._zero_ns = self._clock.now_ns
        self._loop: VirtualLoop | None = None
        self._control: VirtualControl | None = None
        self._run: asyncio.Task[Result]
        self.controller: Controller | None = None
        """While it is scanning."""
        self.has_run = self._is_stopping = self._is_dying = self._must_restore = False
        self._start_ns: int | None = None  # when it is next to be started
        self._stalled_until_ns = 0
        self.error: str | None = None
        """What a run has ended on, if the runtime itself has failed."""
        self._requests: list[tuple[Body, Body | None, OnAnswer]] = []  # until it has started

    @property
    def now_ns(self) -> int:
        return self._clock.now_ns - self._zero_ns

    @property
    def is_off(self) -> bool:
        return self._loop is None or self._is_stopping

    def switch_on(self) -> None:
        """The first start. It returns just before the first scan."""
        self._boot()
        self._run_loop(self._clock.now_ns + _LONGEST_START_NS)
        self._zero_ns = self._clock.now_ns
        self._clock.set_wall(self._start)
        self.world.pc_clock = lambda: self.now_ns

    def run_to(self, time_ns: int) -> None:
        """All that falls due before that time."""
        clock, end_ns = self._clock, time_ns + self._zero_ns
        while clock.now_ns < end_ns:
            if clock.now_ns < self._stalled_until_ns:
                clock.now_ns = min(end_ns, self._stalled_until_ns)
            elif self._loop is not None:
                self._run_loop(end_ns)
            elif self._start_ns is not None and self._start_ns < end_ns:
                clock.now_ns, self._start_ns = max(clock.now_ns, self._start_ns), None
                self._boot()
            else:
                clock.now_ns = end_ns

    def _boot(self) -> None:
        if self._must_restore:
            self._restore()
        self._loop, self._is_stopping = VirtualLoop(self._clock), False  # type: ignore[abstract]
        self._run = self._context.run(self._loop.create_task, self._control_process())
        self._run.add_done_callback(lambda _, loop=self._loop: loop.pause())  # type: ignore[misc]

    async def _control_process(self) -> Result:
        self._control = VirtualControl(self.file, self, self._on_stopping)
        if self._is_stopping:
            self._control.terminate()
        return await self._control.run()

    def _run_loop(self, end_ns: int) -> None:
        assert self._loop is not None
        self.world.is_serving = True
        try:
            self._context.run(self._loop.run_to, end_ns)
            ending = self._run.result().ending.stop if self._run.done() else None
        except Exception as error:
            self._end("error", describe_failure(error))
        else:
            if ending is not None:
                is_fatal = ending.reason.startswith("a fatal error")
                self._end("error" if is_fatal else "stop", ending.reason.splitlines()[-1])
        finally:
            self.world.is_serving = False

    def _end(self, how: Ending, reason: str) -> None:
        """Whatever is left of the run is cancelled, and can no longer reach a device or be heard."""
        loop, control = self._loop, self._control
        self._loop = self._control = self.controller = None
        if loop is not None:
            self.error = reason if how == "error" else self.error
            self.onlooker.ended(how, reason)
            self._is_dying = True
            with self.world.cut_off():
                self._context.run(loop.abandon)
            self._is_dying = False
        if control is not None:
            control.service.release_files()
        self._refuse_requests()

    def close(self) -> None:
        self.onlooker = Onlooker()
        self._requests.clear()
        self._end("crash", "the scenario is over")
        self.disk.close()

    # Upsets

    def start_after(self, seconds: float) -> None:
        self._start_ns = max(self._start_ns or 0, self._clock.now_ns + to_ns(seconds))

    def stop(self, seconds: float) -> None:
        self.start_after(seconds)
        self._is_stopping = True
        if self._control is not None:
            self._context.run(self._control.terminate)

    def crash(self, seconds: float) -> None:
        self.start_after(seconds)
        synced = self.disk.what_is_synced()
        self._end("crash", "a crash")
        self.disk.come_back_with(synced)
        self._stalled_until_ns = 0

    def stall(self, seconds: float) -> None:
        self._stalled_until_ns = max(self._stalled_until_ns, self._clock.now_ns + to_ns(seconds))
        self.onlooker.stalled(seconds)

    def fill_disk(self, seconds: float) -> None:
        self.disk.full_until_ns = max(self.disk.full_until_ns, self._clock.now_ns + to_ns(seconds))
        self.onlooker.disk_troubled(seconds)

    def slow_disk(self, seconds: float) -> None:
        self.disk.slow_until_ns = max(self.disk.slow_until_ns, self._clock.now_ns + to_ns(seconds))
        self.onlooker.disk_troubled(seconds)

    def end_upsets(self) -> None:
        """The disk is well, and the controller is started if it is not running."""
        self._stalled_until_ns = self.disk.full_until_ns = 0
        self.disk.slow_until_ns = 0
        self._start_ns = self._clock.now_ns if self.is_off else None

    def back_up(self) -> str | None:
        """Gives why it could not be made. The backup before it is then kept."""
        draft = self.disk.backup.with_suffix(".new")
        try:
            self._context.run(backup.back_up, self.disk.directory, draft)
        except StateError as error:
            return self._without_paths(str(error))
        draft.replace(self.disk.backup)
        return None

    def restore(self, seconds: float) -> None:
        self.stop(seconds)
        self._must_restore = True

    def _restore(self) -> None:
        self._must_restore = False
        try:
            self._context.run(backup.restore, self.disk.backup, self.disk.directory)
        except StateError as error:
            self._on_event(Event(self.now_ns / NS, "error", "restore", self._without_paths(str(error))))
        else:
            self.onlooker.restored()

    def _without_paths(self, message: str) -> str:
        """The private folder has another name in each run."""
        return message.replace(f"{self.disk.directory.parent}/", "")

    # Commands

    def ask(self, body: Body, on_answer: OnAnswer, edit: Body | None = None) -> None:
        """As over the command socket. One that comes while the controller starts waits for that."""
        self._requests.append((body, edit, on_answer))
        if self.is_off and not (self._loop is None and self._is_due()):
            self._refuse_requests()
        elif self.controller is not None:
            self._send_requests()

    def _is_due(self) -> bool:
        return self._start_ns is not None and self._start_ns <= self._clock.now_ns

    def _refuse_requests(self) -> None:
        requests, self._requests = self._requests, []
        for _, _, on_answer in requests:
            on_answer(refusal("the controller is not running"))

    def _send_requests(self) -> None:
        assert self._loop is not None
        requests, self._requests = self._requests, []
        for request in requests:
            self._context.copy().run(self._loop.create_task, self._ask(*request))

    async def _ask(self, body: Body, edit: Body | None, on_answer: OnAnswer) -> None:
        answer: Mapping[str, Any] = refusal("the controller died before it answered", unknown=True)
        try:
            if self._control is not None:
                answer = await self._control.service.ask(body, _WHO, edit)
        finally:
            on_answer(dict(answer))

    # From the control process

    def on_start(self, controller: Controller) -> None:
        assert self._loop is not None
        if not self.has_run:
            self._zero_ns = self._clock.now_ns
            self._loop.pause()
        self.controller, self.has_run = controller, True
        self.onlooker.started(controller)
        self._send_requests()

    def on_scan(self, task: str, outcome: Outcome) -> None:
        self.onlooker.scanned(task, outcome)

    def on_reload(self, controller: Controller) -> None:
        self.before_start(controller)  # a scan may come before the next instant gives it the ideal inputs
        self.controller = controller
        self.onlooker.reloaded(controller)

    def _on_stopping(self) -> None:
        if not self._is_dying:
            self._is_stopping, self.controller = True, None
            self.onlooker.stopping()

    def on_record(self, message: Batch | Flight) -> None:
        if self._is_dying:
            return
        if isinstance(message, Flight):
            self.onlooker.recorded(message.items)
            return
        for one in message.notices:
            time = max(self.now_ns, 0) / NS if self.has_run else 0.0
            text = self._without_paths(one.message)
            self._on_event(Event(time, one.level, one.source, text, one.who, one.changes))
