"""Records as CSV."""

import contextlib
import csv
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import Final, TextIO

from loopwright.core.signals import BAD, Value
from loopwright.storage.items import Row

_FORMULA: Final = re.compile(r"""(?:^|(?<=[;\t\n]))(?=[\s"]*[-=+@＝＋－＠])""")  # noqa: RUF001


def as_text(text: str) -> str:
    """A formula gets a leading apostrophe, and so stays text, wherever a spreadsheet might start a cell."""
    return _FORMULA.sub("'", text.replace("\r", "\n"))


def stamp(wall: float) -> str:
    return datetime.fromtimestamp(wall).astimezone().isoformat(timespec="milliseconds")


class CsvWriter:
    """Numbers at full precision, switches as 0 and 1, and an empty cell for a bad value."""

    def __init__(self, stream: TextIO) -> None:
        self._writer = csv.writer(stream, lineterminator="\n")

    def header(self, names: Iterable[str]) -> None:
        self._writer.writerow(["time", *names])

    def row(self, time: float, samples: Iterable[tuple[Value, int]]) -> None:
        cells = (
            "" if quality == BAD else int(value) if isinstance(value, bool) else value
            for value, quality in samples
        )
        self._writer.writerow([time, *cells])


class LiveCsv:
    """Appends, so that a restarted service process carries on. Tasks that fall due together share a row."""

    def __init__(self, path: str, names: Sequence[str], complain: Callable[[str], None]) -> None:
        self._complain, self._path = complain, path
        self._held: Row | None = None
        self._names, self._places = list(names), list[int | None](range(len(names)))
        self._failed = False
        self._stream: TextIO | None = None
        try:
            # Line buffering: a killed process leaves whole rows.
            self._stream = open(path, "a", buffering=1, encoding="utf-8", newline="")  # noqa: SIM115
            self._writer = CsvWriter(self._stream)
            if self._stream.tell() == 0:
                self._writer.header(names)
            else:
                with open(path, encoding="utf-8") as earlier:
                    self._names = earlier.readline().rstrip("\n").split(",")[1:]
                self.rearrange(names)
        except OSError as error:
            self._fail(error)

    def rearrange(self, names: Sequence[str]) -> None:
        """After a reload the file keeps its columns. One that has gone is empty; a new one is left out."""
        if self._held is not None:
            self._write(self._held)
        places = {name: index for index, name in enumerate(names)}
        self._held, self._places = None, [places.get(name) for name in self._names]

    def add(self, row: Row) -> None:
        if self._held is not None and row.time > self._held.time:
            self._write(self._held)
        self._held = row

    def close(self) -> bool:
        """Gives whether every row was written."""
        if self._held is not None:
            self._write(self._held)
        if self._stream is not None:
            with contextlib.suppress(OSError):
                self._stream.close()
        return not self._failed

    def _write(self, row: Row) -> None:
        try:
            if not self._failed:
                cells = (
                    (0.0, BAD) if at is None else (row.values[at], row.qualities[at]) for at in self._places
                )
                self._writer.row(row.time, cells)
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self._failed = True
        self._complain(f"recording has stopped: cannot write {self._path}: {error.strerror}")
