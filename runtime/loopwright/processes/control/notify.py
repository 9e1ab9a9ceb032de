"""Telling a service manager how the scans are going, by systemd's protocol (the manual page sd_notify)."""

import asyncio
import math
import os
import socket
from collections.abc import Callable, Mapping
from typing import Final, NamedTuple

from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.layout import ONLINE
from loopwright.plantfile.plant import Plant

_UNTIL_READY: Final = 0.05
_LONGEST_TICK: Final = 1.0
_FEEDS_IN_A_TIMEOUT: Final = 5
_LONGEST_STATUS: Final = 300
_TO_CLOSE: Final = 15.0  # seconds for the service process to finish, after the safe values


class Manager(NamedTuple):
    address: str
    watchdog: float
    """The seconds within which it must be fed."""

    @classmethod
    def take_from_environment(cls) -> "Manager | None":
        """The variables are removed, so that no child can speak for this process."""
        address, micros, pid = (
            os.environ.pop(name, "") for name in ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")
        )
        if not address.startswith(("/", "@")):
            return None
        is_watched = micros.isdecimal() and int(micros) > 0 and pid in ("", str(os.getpid()))
        return cls(
            f"\0{address[1:]}" if address[0] == "@" else address,
            int(micros) / 1e6 if is_watched else math.inf,
        )

    def tell(self, *lines: str) -> bool:
        """Gives whether it was taken. It never waits, however far behind the manager is."""
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as end:
                end.sendto("\n".join(lines).encode(errors="replace"), socket.MSG_DONTWAIT, self.address)
        except OSError:
            return False
        return True


class Progress:
    """A task is overdue when it has finished no scan in two periods.

    One period would not do: a scan may wait three quarters of its period for its inputs. A task that skips
    slots but still scans is overloaded, not hung, which is for `stop_after_overruns` to judge.
    """

    def __init__(self) -> None:
        self._seen: dict[str, tuple[tuple[int, float], float]] = {}

    def overdue(self, now: float, slots: Mapping[str, int], periods: Mapping[str, float]) -> list[str]:
        """`slots` has that of each task's last scan, and `periods` its seconds on the clock."""
        before, self._seen = self._seen, {}
        for name, period in periods.items():
            mark = slots[name], period
            self._seen[name] = before[name] if name in before and before[name][0] == mark else (mark, now)
        return [name for name, (_, since) in self._seen.items() if now - since > 2 * periods[name]]


class Heartbeat:
    """It runs on the scan's own event loop, so whatever hangs the scan silences it.

    `look` gives the controller in force, and the speed of plant time, which is 0 in a pause.
    """

    def __init__(self, manager: Manager, look: Callable[[], tuple[Controller, float]]) -> None:
        self._manager, self._look = manager, look
        self._loop, self._progress = asyncio.get_running_loop(), Progress()
        self._is_ready, self._status = False, ""
        self._next = self._loop.call_soon(self._tick)

    def _tick(self) -> None:
        controller, speed = self._look()
        if controller.slots[controller.fastest] >= 0:
            self._beat(controller, speed)
        every = _LONGEST_TICK if self._is_ready else _UNTIL_READY
        self._next = self._loop.call_later(
            min(every, self._manager.watchdog / _FEEDS_IN_A_TIMEOUT), self._tick
        )

    def _beat(self, controller: Controller, speed: float) -> None:
        tasks = controller.plant.tasks.items()
        periods = {name: task.period / speed if speed else math.inf for name, task in tasks}
        overdue = self._progress.overdue(self._loop.time(), controller.slots, periods)
        status = _status(controller, overdue)
        lines = ["READY=1"] * (not self._is_ready) + [f"STATUS={status}"] * (status != self._status)
        lines += ["WATCHDOG=1"] * (not overdue and self._manager.watchdog < math.inf)
        if lines and self._manager.tell(*lines):
            self._is_ready, self._status = True, status

    def stop(self, reason: str | None) -> None:
        """With no reason, another run follows in this process."""
        self._next.cancel()
        if reason is not None:
            self._manager.tell(
                "STOPPING=1",
                f"STATUS=stopping on {reason.splitlines()[0].rstrip(':')}",
                f"EXTEND_TIMEOUT_USEC={round(1e6 * _time_to_stop(self._look()[0].plant))}",
            )


def _time_to_stop(plant: Plant) -> float:
    waits = (plant.line_of[name].usages[name].longest_wait for name in plant.layout.devices)
    return plant.header.safe_timeout + sum(waits) + _TO_CLOSE


def _status(controller: Controller, overdue: list[str]) -> str:
    plant, signals = controller.plant, controller.signals
    news = {
        "overdue": overdue,
        "not answering": [one for one in plant.layout.devices if not signals[f"{one}.{ONLINE.name}"].value],
        "tripped": [name for name, one in controller.interlocks.items() if one.tripped],
    }
    parts = (f"{what}: {', '.join(names)}" for what, names in news.items() if names)
    return "; ".join([f"running {plant.name}", *parts])[:_LONGEST_STATUS]
