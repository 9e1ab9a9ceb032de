"""A thread for each file, so that a slow disk holds up neither the command socket nor the other file."""

import contextlib
import queue
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, Final, Protocol

from loopwright.storage.directory import StateError

_QUEUED: Final = 2000
RETRY_EVERY: Final = 1.0
_END: Final = object()


class File(Protocol):
    def take(self, message: Any) -> None: ...
    def commit(self) -> None: ...
    def close(self) -> None: ...


def commit(file: File, on_commit: Callable[[str | None], None]) -> bool:
    """Gives whether it has been written. `on_commit` gets the failure, or None."""
    try:
        file.commit()
    except (sqlite3.Error, OSError, StateError) as error:
        on_commit(getattr(error, "strerror", None) or str(error))
        return False
    on_commit(None)
    return True


class Writer:
    """It commits at most once in `every` seconds. `on_commit` gets the failure or None, in the thread."""

    def __init__(self, file: File, every: float, on_commit: Callable[[str | None], None]) -> None:
        self._file, self._every, self._on_commit = file, every, on_commit
        self._queue: queue.Queue[object] = queue.Queue(_QUEUED)
        self._finished = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def put(self, message: object) -> bool:
        try:
            self._queue.put_nowait(message)
        except queue.Full:
            return False
        return True

    def close(self, patience: float) -> bool:
        """Gives whether it has written everything."""
        with contextlib.suppress(queue.Full):
            self._queue.put(_END, timeout=patience)
            self._thread.join(patience)
        return self._finished

    def _run(self) -> None:
        due: float | None = None  # when to commit what has been taken
        ended = False
        while not ended:
            for message in self._arrivals(due):
                if not (ended := message is _END):
                    self._file.take(message)
                    due = time.monotonic() + self._every if due is None else due
            if due is not None and (ended or time.monotonic() >= due):
                due = None if commit(self._file, self._on_commit) else time.monotonic() + RETRY_EVERY
        self._file.close()
        self._finished = due is None

    def _arrivals(self, until: float | None) -> Iterator[object]:
        """The next message, if one comes in time, and those that are waiting behind it."""
        with contextlib.suppress(queue.Empty):
            yield self._queue.get(timeout=None if until is None else max(until - time.monotonic(), 0))
            for _ in range(self._queue.qsize()):
                yield self._queue.get_nowait()
