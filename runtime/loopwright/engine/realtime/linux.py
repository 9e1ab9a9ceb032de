"""Every call that only Linux has. Elsewhere each falls back to something portable, or to a warning."""

import asyncio
import contextlib
import ctypes
import os
import resource
import signal
import sys
import time
from collections.abc import Callable
from typing import Final

from loopwright.core import clock
from loopwright.core.durations import NS

_TFD_TIMER_ABSTIME: Final = 1
_MCL_CURRENT_AND_FUTURE: Final = 3
_M_ARENA_MAX: Final = -8
_PR_SET_PDEATHSIG: Final = 1
_TIME_ERROR: Final = 5
_ON_LINUX: Final = sys.platform == "linux"


class Timer:
    """Calls back at an absolute time on the monotonic clock, which no change of the wall clock moves.

    This one rides on the event loop's own timers, which round up to a millisecond.
    """

    def __init__(self, callback: Callable[[], None]) -> None:
        self._callback = callback
        self._loop = asyncio.get_running_loop()
        self._handle: asyncio.TimerHandle | None = None

    def now(self) -> int:
        return clock.monotonic_ns()

    def arm(self, deadline_ns: int) -> None:
        """Replace any earlier deadline. One that has passed calls back in the next turn of the loop."""
        self.close()
        self._handle = self._loop.call_later((deadline_ns - self.now()) / NS, self._callback)

    def close(self) -> None:
        if self._handle is not None:
            self._handle.cancel()


class TimerFd(Timer):
    """With `spin_ns` it wakes that much early and spins to the deadline, which hides the wake-up latency."""

    def __init__(self, callback: Callable[[], None], spin_ns: int = 0) -> None:
        super().__init__(callback)
        self._libc = ctypes.CDLL(None, use_errno=True)  # os.timerfd_create needs Python 3.13
        self._fd: int = self._libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._fd < 0:
            raise OSError(ctypes.get_errno(), "cannot create a timerfd")
        self._setting = (ctypes.c_long * 4)()  # struct itimerspec: no interval, then seconds and nanoseconds
        self._spin_ns = spin_ns
        self._deadline_ns = 0
        self._loop.add_reader(self._fd, self._expire)

    def arm(self, deadline_ns: int) -> None:
        self._deadline_ns = deadline_ns
        self._setting[2], self._setting[3] = divmod(max(deadline_ns - self._spin_ns, 1), NS)
        if self._libc.timerfd_settime(self._fd, _TFD_TIMER_ABSTIME, self._setting, None):
            raise OSError(ctypes.get_errno(), "cannot set the timerfd")

    def _expire(self) -> None:
        try:
            os.read(self._fd, 8)
        except BlockingIOError:  # armed again since the loop saw it ready
            return
        while time.monotonic_ns() < self._deadline_ns:
            pass
        self._callback()

    def close(self) -> None:
        self._loop.remove_reader(self._fd)
        os.close(self._fd)


def make_timer(callback: Callable[[], None], spin_ns: int = 0) -> Timer:
    return TimerFd(callback, spin_ns) if _ON_LINUX and not clock.is_virtual() else Timer(callback)


def set_priority(priority: int) -> str | None:
    """Run this thread, and none that it starts, under SCHED_FIFO. Gives a warning if that is refused."""
    if not _ON_LINUX:
        return "a real-time priority needs Linux; running at normal priority"
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
    except OSError as error:
        return (
            f"cannot take priority {priority} ({error.strerror}); running at normal priority. Raise ulimit -r"
        )
    return None


def pin(cpu: int) -> str | None:
    """Keep this thread on one CPU. Gives a warning if that is refused."""
    if not _ON_LINUX:
        return "pinning to a CPU needs Linux; running on any"
    allowed = sorted(os.sched_getaffinity(0))
    try:
        os.sched_setaffinity(0, {cpu})
    except OSError as error:
        return f"cannot pin to CPU {cpu} ({error.strerror}); running on any of {allowed}"
    return None


def is_clock_synchronised() -> bool | None:
    """Whether anything keeps the wall clock right, if the kernel will say."""
    if not _ON_LINUX:
        return None
    state = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))  # a struct timex that sets nothing
    return None if state < 0 else state != _TIME_ERROR


def keep_off(cpu: int | None) -> None:
    """Move this thread, and the processes that it starts, off the control CPU if there is another."""
    if cpu is not None and _ON_LINUX:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, set(range(os.cpu_count() or 1)) - {cpu})


def wake_when_orphaned() -> None:
    """A child that has been frozen is woken when its parent dies, and so sees its channel close."""
    if _ON_LINUX:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGCONT, 0, 0, 0)


def share_one_heap() -> None:
    """Call it before any thread starts. glibc would give each a heap, whose holes no other could fill."""
    if _ON_LINUX and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_M_ARENA_MAX, 1)


def lock_memory() -> str | None:
    """Keep the process out of swap. Gives a warning if that is refused."""
    if not _ON_LINUX:
        return "locking memory needs Linux; it may be swapped out"
    # Under a finite limit the lock could succeed now and make an allocation fail months later.
    if os.geteuid() != 0 and resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] != resource.RLIM_INFINITY:
        return "cannot lock memory under a limit; it may be swapped out. Set ulimit -l unlimited"
    if ctypes.CDLL(None, use_errno=True).mlockall(_MCL_CURRENT_AND_FUTURE):
        return f"cannot lock memory ({os.strerror(ctypes.get_errno())}); it may be swapped out"
    return None
