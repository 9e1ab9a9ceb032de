"""An asyncio event loop whose clock jumps to the next timer instead of waiting for it.

It has no sockets, threads or signals, so nothing that runs on it can reach a real device through it. It is
not derived from asyncio's own loop, whose selector and handles would take as long as the rest of a scan.
"""

import asyncio
import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Coroutine
from contextvars import Context
from typing import Any, Final

from loopwright.core.clock import Clock
from loopwright.core.durations import NS

_BOOTED_NS: Final = 1000 * NS
_MOST_CALLS_IN_AN_INSTANT: Final = 1_000_000


class VirtualClock(Clock):
    is_virtual = True

    def __init__(self, wall: float) -> None:
        self.now_ns = _BOOTED_NS
        self._wall, self._set_ns = wall, self.now_ns

    def set_wall(self, wall: float) -> None:
        self._wall, self._set_ns = wall, self.now_ns

    def monotonic_ns(self) -> int:
        return self.now_ns

    def wall(self) -> float:
        return self._wall + (self.now_ns - self._set_ns) / NS

    def cpu_seconds(self) -> float:
        return 0.0


class _Call:
    __slots__ = ("arguments", "context", "function")

    def __init__(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], context: Context | None
    ) -> None:
        self.function: Callable[..., Any] | None = function
        self.arguments, self.context = arguments, context

    def cancel(self) -> None:
        self.function, self.arguments = None, ()


class VirtualLoop(asyncio.AbstractEventLoop):
    """An error in a callback is raised by `run_to`, where a real loop would log it and carry on."""

    def __init__(self, clock: VirtualClock) -> None:
        self._clock = clock
        self._ready: deque[_Call] = deque()
        self._timers: list[tuple[int, int, _Call]] = []
        self._order = itertools.count()
        self._tasks: dict[asyncio.Task[Any], None] = {}
        self._paused = self._is_abandoned = False

    def run_to(self, time_ns: int) -> bool:
        """Run all that falls due before that time. Gives False if `pause` has ended it sooner."""
        clock, timers, outer = self._clock, self._timers, asyncio._get_running_loop()
        asyncio._set_running_loop(self)
        self._paused = False
        try:
            self._run_ready()
            while timers and timers[0][0] < time_ns and not self._paused:
                due_ns, _, call = heapq.heappop(timers)
                if call.function is not None:
                    if due_ns > clock.now_ns:
                        clock.now_ns = due_ns
                    self._ready.append(call)
                    self._run_ready()
        finally:
            asyncio._set_running_loop(outer)
        if not self._paused:
            clock.now_ns = time_ns
        return not self._paused

    def _run_ready(self) -> None:
        ready = self._ready
        for _ in range(_MOST_CALLS_IN_AN_INSTANT):
            if not ready:
                return
            call = ready.popleft()
            if call.function is None:
                continue
            if call.context is None:
                call.function(*call.arguments)
            else:
                call.context.run(call.function, *call.arguments)
        raise RuntimeError("something runs for ever without waiting")

    def pause(self) -> None:
        """From a callback: have `run_to` return before the next timer."""
        self._paused = True

    def abandon(self) -> None:
        """Cancel every task until all have ended. No timer fires, so no time passes."""
        self._is_abandoned = True
        self._timers.clear()
        while self._tasks:
            for task in list(self._tasks):
                task.cancel()
            self.run_to(self._clock.now_ns)
            self._timers.clear()

    # What asyncio and the runtime ask of a loop

    def time(self) -> float:
        return self._clock.now_ns / NS

    def call_soon(self, callback: Any, *args: Any, context: Context | None = None) -> Any:  # type: ignore[override]
        self._ready.append(call := _Call(callback, args, context))
        return call

    def call_later(self, delay: float, callback: Any, *args: Any, context: Context | None = None) -> Any:  # type: ignore[override]
        delay_ns = round(delay * NS) or int(delay > 0)  # or a wait for a trifle would never end
        call = _Call(callback, args, context)
        heapq.heappush(self._timers, (self._clock.now_ns + delay_ns, next(self._order), call))
        return call

    def call_at(self, when: float, callback: Any, *args: Any, context: Context | None = None) -> Any:  # type: ignore[override]
        due_ns = math.floor(when * NS)
        while due_ns / NS < when:
            due_ns += 1
        heapq.heappush(self._timers, (due_ns, next(self._order), call := _Call(callback, args, context)))
        return call

    def create_future(self) -> "asyncio.Future[Any]":
        return asyncio.Future(loop=self)

    def create_task(self, coro: Coroutine[Any, Any, Any], **keys: Any) -> "asyncio.Task[Any]":  # type: ignore[override]
        task = asyncio.Task(coro, loop=self, **keys)
        self._tasks[task] = None
        task.add_done_callback(self._tasks.pop)
        if self._is_abandoned:
            task.cancel()
        return task

    def run_in_executor(self, executor: object, func: Any, *args: Any) -> "asyncio.Future[Any]":  # type: ignore[override]
        """A thread's work is done in the next turn, and takes no time."""
        future = self.create_future()

        def work() -> None:
            if future.cancelled():
                return
            try:
                future.set_result(func(*args))
            except Exception as error:
                future.set_exception(error)

        self.call_soon(work)
        return future

    def get_debug(self) -> bool:
        return False

    def is_closed(self) -> bool:
        return False

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        """It is called when a failed task is freed, at a moment that no seed decides."""
