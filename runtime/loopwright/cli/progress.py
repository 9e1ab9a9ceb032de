"""The progress of work that is done in forked processes."""

import sys
from typing import Self

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress


class Tally:
    """On standard error: a bar on a terminal, and otherwise a line for each tenth."""

    def __init__(self) -> None:
        console = Console(stderr=True)
        self._is_terminal = console.is_terminal
        self._progress = Progress(
            *Progress.get_default_columns(),
            MofNCompleteColumn(),
            console=console,
            transient=True,
            auto_refresh=False,  # that would take a thread, which a fork must not have
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not console.is_terminal,
        )
        self._bar = self._progress.add_task("", total=None)

    def __enter__(self) -> Self:
        self._progress.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.__exit__(None, None, None)

    def show(self, what: str, done: int, total: int) -> None:
        self._progress.update(self._bar, description=what, completed=done, total=total, refresh=True)
        if not self._is_terminal and 10 * done // total > 10 * (done - 1) // total:
            print(f"{done} of {total} {what}", file=sys.stderr)
