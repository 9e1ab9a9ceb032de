"""The clocks of the PC. A run reads the time only here, so that a simulation can set it."""

import time
from contextvars import ContextVar
from typing import Final


class Clock:
    """The real clocks."""

    is_virtual = False
    """Time passes only in waits, so nothing need be done to keep a scan punctual."""

    def monotonic_ns(self) -> int:
        return time.monotonic_ns()

    def wall(self) -> float:
        return time.time()

    def cpu_seconds(self) -> float:
        return time.thread_time()


CLOCK: Final = ContextVar("clock", default=Clock())  # noqa: B039


def monotonic_ns() -> int:
    return CLOCK.get().monotonic_ns()


def monotonic() -> float:
    return CLOCK.get().monotonic_ns() / 1e9


def wall() -> float:
    """The time of day, in seconds since 1970."""
    return CLOCK.get().wall()


def cpu_seconds() -> float:
    """How long this thread has computed for."""
    return CLOCK.get().cpu_seconds()


def is_virtual() -> bool:
    return CLOCK.get().is_virtual
