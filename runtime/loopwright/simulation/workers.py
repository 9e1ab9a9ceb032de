"""Runs on every core. Each has a process of its own, so none can change or bring down another."""

import gc
import importlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, Final, NamedTuple, TypeVar

from loopwright.core.text import describe_failure

Item = TypeVar("Item")
Result = TypeVar("Result")

_OBJECTS_BETWEEN_COLLECTIONS: Final = 20_000


class Crash(NamedTuple):
    """In place of the result of a run that raised, or whose process died."""

    reason: str


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_processes(
    work: Callable[[Item], Result], items: Iterable[Item], jobs: int
) -> Generator[tuple[Item, Result | Crash], None, None]:
    """Each item with its result, as they finish. Closing it ends those that have not.

    The processes are forked, so only the results are pickled, and the caller must have no other thread.
    """
    importlib.import_module("scipy.linalg")  # once, or each run's models would load it afresh
    context = multiprocessing.get_context("fork")
    busy: dict[Any, tuple[Item, BaseProcess]] = {}

    def finished() -> Generator[tuple[Item, Result | Crash], None, None]:
        for pipe in wait(list(busy)):
            item, process = busy[pipe]
            result = _collect(pipe, process)
            del busy[pipe]
            yield item, result

    try:
        for item in items:
            ours, theirs = context.Pipe(duplex=False)
            # The child inherits the mask, so Ctrl-C reaches only this process, and never mid-start.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            try:
                with theirs:
                    child = context.Process(target=_work, args=(work, item, theirs))
                    child.start()
                busy[ours] = item, child
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            if len(busy) >= jobs:
                yield from finished()
        while busy:
            yield from finished()
    finally:
        for _, process in busy.values():
            process.kill()
        for pipe, (_, process) in busy.items():
            process.join()
            pipe.close()


def _work(work: Callable[[Item], object], item: Item, pipe: Connection) -> None:
    os.dup2(2, 1)  # a print in a user's block must not get into the results
    gc.freeze()  # walking what it has inherited would copy every page of that
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        pipe.send(work(item))
    except Exception as error:
        pipe.send(Crash(describe_failure(error)))


def _collect(pipe: Any, process: BaseProcess) -> Any:
    try:
        with pipe:
            result = pipe.recv()
    except (EOFError, OSError):
        process.join()
        return Crash(f"its process ended with status {process.exitcode}")
    process.kill()
    process.join()
    return result


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
