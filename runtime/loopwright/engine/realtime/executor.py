"""The real-time executor: it calls the scan at each task's deadlines, in step with the devices.

Deadlines are absolute: slot n of a task is due n periods after the first scan. A scan asks its devices for
inputs, waits until they answer or half the period has passed, solves, and sends the outputs at once. The
waiting is done by returning to the event loop, so it holds up no other task. A slot that has gone by, or
that fell due while the task's last scan was still running, is skipped and counted.
"""

import traceback
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, Protocol

from loopwright.core.durations import to_ns
from loopwright.engine.io.poller import Poller
from loopwright.engine.realtime.linux import Timer
from loopwright.engine.realtime.timing import TaskTiming
from loopwright.engine.scan.commands import Command
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Outcome, Sample
from loopwright.plantfile.sections import TaskConfig


class Observer(Protocol):
    """Whatever gives the scans their commands and takes their results. It must not wait for anything."""

    def commands(self, time_ns: int) -> Sequence[Command]:
        """Called before each scan of the fastest task."""

    def scanned(self, task: str, time_ns: int, outcome: Outcome) -> None: ...

    def missed(self, task: str, slots: int) -> None: ...


class Stop(NamedTuple):
    reason: str
    failure: bool = False

    @classmethod
    def fatal(cls, error: BaseException) -> "Stop":
        return cls("a fatal error:\n" + "".join(traceback.format_exception(error)), failure=True)


END = Stop("the end of its duration")


def _ratio(speed: float) -> tuple[int, int]:
    return Fraction(speed).limit_denominator(10_000).as_integer_ratio()


class _Task:
    def __init__(self, name: str, config: TaskConfig, timing: TaskTiming) -> None:
        self.name, self.config, self.timing = name, config, timing
        self.pollers: Sequence[Poller] = ()
        self.period_ns = to_ns(config.period)
        self.slot = 0  # the one that is waiting for inputs, or else the next
        self.solved_slot = -1
        self.waiting = False
        self.wake_ns = 0  # while waiting, when to give up; otherwise the next deadline
        self.spent_ns = 0
        self.overruns = 0  # in a row


class Executor:
    def __init__(
        self,
        controller: Controller,
        pollers: Sequence[Poller],
        observer: Observer,
        make_timer: Callable[[Callable[[], None]], Timer],
        on_stop: Callable[[Stop], None],
        speed: float = 1.0,
    ) -> None:
        self._observer, self._on_stop = observer, on_stop
        self._tasks: list[_Task] = []
        self.on_solved: Callable[[], None] | None = None
        """Called once, after the next scan of the fastest task."""
        self.epoch_ns = 0
        """The first scan's deadline, on the timer's clock."""
        self._plant_ns, self._real_ns = _ratio(speed)
        self._paused_at_ns: int | None = None
        self._timer = make_timer(self._wake)
        self._running = False
        self._last_ns: float = float("inf")
        self.adopt(controller, pollers)

    def adopt(self, controller: Controller, pollers: Sequence[Poller]) -> None:
        """Between two scans. A task whose period is the same keeps its place in the schedule."""
        plant, earlier = controller.plant, {task.name: task for task in self._tasks}
        self._controller, self._pollers, self._tasks = controller, pollers, []
        self._driving = [one for one in pollers if plant.layout.devices[one.name].outputs]
        for name, config in plant.tasks.items():
            task = earlier.get(name)
            if task is None or task.config.period != config.period:
                task = _Task(name, config, task.timing if task else TaskTiming())
                task.solved_slot = controller.slots[name]
                task.slot = task.solved_slot + 1
                task.wake_ns = self._real(task.slot * task.period_ns)
            task.config = config
            task.pollers = [one for one in pollers if plant.task_of[one.name] == name and not one.runs_free]
            self._tasks.append(task)
        for poller in pollers:
            poller.on_answer = self._answered
            if self._running and poller.runs_free:
                poller.scanning.set()
        if self._running:
            self._timer.arm(self._timer.now())

    def set_speed(self, speed: float) -> None:
        """For a simulation. At 0 it pauses. Plant time goes on from where it is, so `epoch_ns` moves."""
        plant_ns, now_ns = self.plant_time_ns(), self._timer.now()
        self._running, self._paused_at_ns = bool(speed), None if speed else plant_ns
        if speed:
            self._plant_ns, self._real_ns = _ratio(speed)
            self.epoch_ns = now_ns - plant_ns * self._real_ns // self._plant_ns
            for task in self._tasks:
                task.wake_ns = now_ns if task.waiting else self._real(task.slot * task.period_ns)
            self._timer.arm(now_ns)

    def plant_time_ns(self) -> int:
        if self._paused_at_ns is not None:
            return self._paused_at_ns
        return (self._timer.now() - self.epoch_ns) * self._plant_ns // self._real_ns

    @property
    def timing(self) -> Mapping[str, TaskTiming]:
        return {task.name: task.timing for task in self._tasks}

    def start(
        self, duration_ns: int | None = None, begin: Callable[[list[Sample]], None] | None = None
    ) -> None:
        """Scan from now, up to and including `duration_ns` of plant time. `begin` starts the controller."""
        (begin or self._controller.start)(self._samples())
        self._last_ns = float("inf") if duration_ns is None else duration_ns
        self.epoch_ns = self._timer.now()
        for task in self._tasks:
            task.wake_ns = self.epoch_ns
        for poller in self._pollers:
            if poller.runs_free:
                poller.scanning.set()
        self._running = True
        self._timer.arm(self.epoch_ns)

    def close(self) -> None:
        self._running = False
        self._timer.close()

    def _real(self, plant_ns: int) -> int:
        return self.epoch_ns - -plant_ns * self._real_ns // self._plant_ns  # rounded up

    def _slot_at(self, task: _Task, now_ns: int) -> int:
        plant_ns = (now_ns - self.epoch_ns) * self._plant_ns // self._real_ns
        return int(min(plant_ns, self._last_ns)) // task.period_ns

    def _samples(self) -> list[Sample]:
        now_ns = self._timer.now()
        return [sample for poller in self._pollers if (sample := poller.sample(now_ns))]

    def _stop(self, stop: Stop) -> None:
        self._running = False
        self._on_stop(stop)

    def _answered(self) -> None:
        if any(task.waiting for task in self._tasks):
            self._wake()

    def _wake(self) -> None:
        if self._running:
            try:
                self._dispatch()
            except BaseException as error:  # even a block's SystemExit must end in a safe stop
                self._stop(Stop.fatal(error))

    def _dispatch(self) -> None:
        """At most one scan is solved per call, so that I/O gets its turn however heavy the load."""
        now_ns = self._timer.now()
        tasks = [task for task in self._tasks if task.slot * task.period_ns <= self._last_ns]
        for task in tasks:
            if not task.waiting and now_ns >= task.wake_ns:
                self._begin(task, now_ns)
        ready = next((task for task in tasks if self._is_ready(task, now_ns)), None)
        if ready is not None and self._running:
            self._solve(ready)
        if not tasks and now_ns >= self._real(int(self._last_ns)):
            self._stop(END)
        wakes = (
            now_ns if self._is_ready(task, now_ns) else task.wake_ns
            for task in tasks
            if task.slot * task.period_ns <= self._last_ns
        )
        wake_ns = min(wakes, default=None)
        self._timer.arm(self._real(int(self._last_ns)) if wake_ns is None else wake_ns)

    def _begin(self, task: _Task, now_ns: int) -> None:
        task.slot = self._slot_at(task, now_ns)
        deadline_ns = self._real(task.slot * task.period_ns)
        period_ns = self._real(task.period_ns) - self.epoch_ns
        task.timing.late.add(now_ns - deadline_ns)
        # A scan that started late still leaves itself a quarter of the period to solve in.
        task.waiting, task.wake_ns = True, min(now_ns + period_ns // 2, deadline_ns + period_ns * 3 // 4)
        for poller in task.pollers:
            poller.request()
        missed = task.slot - task.solved_slot - 1
        task.overruns = task.overruns + 1 if missed else 0
        if missed:
            task.timing.missed += missed
            self._observer.missed(task.name, missed)
        if task.overruns == task.config.stop_after_overruns:
            self._stop(Stop(f"{task.overruns} overruns in a row on task {task.name}", failure=True))
        task.spent_ns = self._timer.now() - now_ns

    def _is_ready(self, task: _Task, now_ns: int) -> bool:
        if not task.waiting or now_ns >= task.wake_ns:
            return task.waiting
        due_ns = task.slot * task.period_ns
        for faster in self._tasks:
            if faster is task:
                break
            if faster.solved_slot < due_ns // faster.period_ns:
                return False
        return not any(poller.awaited for poller in task.pollers)

    def _solve(self, task: _Task) -> None:
        started_ns = self._timer.now()
        time_ns = task.slot * task.period_ns
        fastest = task is self._tasks[0]
        commands = self._observer.commands(time_ns) if fastest else ()
        outcome = self._controller.scan(task.name, task.slot, self._samples(), commands)
        for poller in self._driving:
            poller.send(self._controller.demand(poller.name), refresh=poller in task.pollers, feed=fastest)
        self._observer.scanned(task.name, time_ns, outcome)

        ended_ns = self._timer.now()
        task.timing.scans += 1
        task.timing.solve.add(task.spent_ns + ended_ns - started_ns)
        task.waiting, task.solved_slot = False, task.slot
        if fastest and self.on_solved is not None:
            self.on_solved()
            self.on_solved = None
        task.slot = self._slot_at(task, ended_ns) + 1
        task.wake_ns = self._real(task.slot * task.period_ns)
        if task.slot * task.period_ns > self._last_ns:
            task.timing.missed += task.slot - task.solved_slot - 1
