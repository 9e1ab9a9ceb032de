"""Standard error: the log, and the view of the loops. One thread writes it, so only that one can block."""

import contextlib
import os
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable
from datetime import datetime
from typing import Final

import structlog
from rich.console import Console
from rich.live import Live
from rich.text import Text

from loopwright.processes.messages import Setup
from loopwright.processes.service.loop_view import LoopView, clock
from loopwright.storage.items import Notice, Row

_QUEUED_NOTICES: Final = 10_000
_REDRAW_EVERY: Final = 0.1
_LINE_EVERY: Final = 2.0


class Terminal:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._console = Console(stderr=True)
        self._view = LoopView(setup)
        self._notices: queue.Queue[Notice | None] = queue.Queue(_QUEUED_NOTICES)
        self._dropped = 0
        renderer = structlog.dev.ConsoleRenderer(
            colors=self._console.is_terminal, pad_event_to=0, sort_keys=False
        )
        self._logger = structlog.wrap_logger(structlog.ReturnLogger(), processors=[renderer])
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def log(self, notice: Notice) -> None:
        try:
            self._notices.put_nowait(notice)
        except queue.Full:
            self._dropped += 1

    def complain(self, message: str) -> None:
        self.log(Notice(0, time.time(), self._view.time, "error", "service", message))

    def reconfigure(self, setup: Setup) -> None:
        self._view = LoopView(setup)

    def show(self, row: Row) -> None:
        self._view.add(row)

    def close(self, patience: float) -> None:
        with contextlib.suppress(queue.Full):
            self._notices.put(None, timeout=patience)
            self._thread.join(patience)

    def _run(self) -> None:
        try:
            if self._console.is_terminal and not self._console.is_dumb_terminal:
                with Live(console=self._console, auto_refresh=False, redirect_stderr=False) as live:
                    self._serve(
                        _REDRAW_EVERY, lambda: live.update(self._view.draw(self._console), refresh=True)
                    )
            else:
                self._serve(_LINE_EVERY, self._print_progress)
        except (
            OSError,
            SystemExit,
        ):  # rich exits on a broken pipe; with nobody reading, the files still matter
            pass
        except Exception:
            traceback.print_exc()
            os._exit(1)  # to be restarted, rather than to run on without a log

    def _serve(self, every: float, draw: Callable[[], None]) -> None:
        next_draw = time.monotonic() + _REDRAW_EVERY
        while True:
            with contextlib.suppress(queue.Empty):
                notice = self._notices.get(timeout=max(next_draw - time.monotonic(), 0))
                if notice is None:
                    draw()
                    return
                self._print(notice)
            if self._dropped:
                count, self._dropped = self._dropped, 0
                self._print(
                    Notice(
                        0,
                        time.time(),
                        self._view.time,
                        "warning",
                        "service",
                        f"gap: {count} messages were dropped",
                    )
                )
            if time.monotonic() >= next_draw:
                draw()
                next_draw = time.monotonic() + every

    def _print(self, notice: Notice) -> None:
        stamp = datetime.fromtimestamp(notice.wall_time).astimezone().isoformat(" ", "milliseconds")
        message = "".join(char if char.isprintable() else " " for char in notice.message)
        line = self._logger.msg(
            f"{notice.source}: {message}", timestamp=stamp, level=notice.level, t=clock(notice.time)
        )
        self._console.print(Text.from_ansi(line), soft_wrap=True)

    def _print_progress(self) -> None:
        if self._setup.progress == "always":
            for line in self._view.lines():
                print(line, file=sys.stderr, flush=True)
