"""The store: what the controller remembers, and the journal. A command and its effect are one transaction.

Beside it is an empty file, `store.ok`, which says that nothing was waiting to be stored. It is removed when
something is, which still works on a full disk, and a start without it trusts nothing to be released.
`store.restored` says that it came from a backup, and stays until a run has stored its own state.
"""

import contextlib
import json
import math
import os
import sqlite3
import zlib
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Final, Literal, NamedTuple

from loopwright.core import clock
from loopwright.core.events import Change
from loopwright.core.version import code_version
from loopwright.engine.continuity.record_names import OUTPUTS
from loopwright.storage.archive import ARCHIVE
from loopwright.storage.database import Damaged, Database, is_damage, transaction
from loopwright.storage.directory import StateError, hold_files, write_whole
from loopwright.storage.disk import sync_directory
from loopwright.storage.items import RUN, Batch, Notice

STORE: Final = Database(
    "store.db",
    [
        """
        CREATE TABLE records (
            name TEXT PRIMARY KEY, json TEXT NOT NULL, crc INTEGER NOT NULL, time REAL NOT NULL
        );
        CREATE TABLE journal (
            id INTEGER PRIMARY KEY AUTOINCREMENT, run TEXT NOT NULL, number INTEGER NOT NULL,
            time REAL NOT NULL, plant_time REAL NOT NULL, level TEXT NOT NULL, source TEXT NOT NULL,
            message TEXT NOT NULL, who TEXT NOT NULL, changes TEXT NOT NULL, UNIQUE (run, number)
        )
        """
    ],
)
RESTORED: Final = "the store was restored from a backup"
_OK: Final = "store.ok"
_RESTORED: Final = "store.restored"
_RESTRAINED: Final = "restrained"
_MOST_EVENTS: Final = 200_000
_MOST_WAITING: Final = 20_000
_TRIM_EVERY: Final = 60.0
_PAGE: Final = 2000


class Found(NamedTuple):
    records: dict[str, Any]
    ages: dict[str, float]
    left_safe: bool
    doubt: str | None
    reason: Literal["restart", "restore"] = "restart"
    unwritten: Sequence[str] = ()
    """The outputs that the last stop could not make safe."""


def distrust(directory: Path) -> None:
    with contextlib.suppress(OSError):
        (directory / _OK).unlink()
        sync_directory(directory)


def _trust(directory: Path) -> None:
    if not (directory / _OK).exists():
        (directory / _RESTORED).unlink(missing_ok=True)
        (directory / _OK).touch()
        sync_directory(directory)


def mark_restored(directory: Path) -> None:
    """Raises OSError."""
    (directory / _OK).unlink(missing_ok=True)
    write_whole(directory / _RESTORED, b"")


def is_restored(directory: Path) -> bool:
    return os.path.exists(directory / _RESTORED)


def peek(directory: Path, plant: str | None = None) -> dict[str, Any]:
    """The records, if they can be read and are that plant's. It migrates nothing and sets nothing aside."""
    with contextlib.suppress(StateError, OSError), STORE.reading(directory) as connection:
        records = read_records(connection)[0]
        if plant is None or records.get(RUN, {}).get("plant") == plant:
            return records
    return {}


def mark_left_safe(directory: Path, plant: str, unwritten: Collection[str] = ()) -> None:
    """The safe values have been written since the run ended, so the next start is as after a stop."""
    marks = {"left_safe": True, "unwritten": sorted(unwritten)}
    try:
        with hold_files(directory), STORE.reading(directory) as connection:
            records, times = read_records(connection)
            if (run := records.get(RUN)) and run["plant"] == plant and run | marks != run:
                _put(connection, {RUN: json.dumps(run | marks)}, times[RUN])
                connection.commit()
    except (StateError, OSError):
        if os.path.exists(directory / STORE.name):
            distrust(directory)


def refuse_another(directory: Path, records: Mapping[str, Any], plant: str) -> None:
    """Raises StateError if those are the records of another plant."""
    if (other := records.get(RUN, {}).get("plant", plant)) != plant:
        raise StateError(f"{directory} holds the state of {other}; give {plant} another with --state")


def find(directory: Path, plant: str) -> Found | None:
    """What the last run left, or None for a first start. Raises StateError if it is not ours to use."""
    found = _find(directory, plant)
    if found is not None and is_restored(directory):
        return found._replace(left_safe=True, doubt=RESTORED, reason="restore", unwritten=())
    if found is not None and OUTPUTS in found.records and os.path.exists(directory / _RESTRAINED):
        # With this file, release 0.1 marked the waits that a restore had caused.
        found.records[OUTPUTS]["restrained"] = True
    return found


def _find(directory: Path, plant: str) -> Found | None:
    trusted = (directory / _OK).exists()
    if not (directory / STORE.name).exists():
        if not trusted and STORE.was_set_aside(directory):
            return Found({}, {}, False, "the store was damaged")
        if any((directory / name).exists() for name in (ARCHIVE.name, f"{STORE.name}-journal", _RESTORED)):
            distrust(directory)
            return Found({}, {}, False, "the store is missing")
        with contextlib.suppress(OSError):
            _trust(directory)
        return None
    try:
        with contextlib.closing(STORE.open(directory)) as connection:
            records, times = read_records(connection)
    except (sqlite3.Error, OSError) as error:
        distrust(directory)
        doubt = f"the store {'was damaged' if is_damage(error) else 'cannot be read'} ({error})"
        with contextlib.suppress(OSError):  # or this run would overwrite what it could not read
            doubt += f", and has been set aside as {STORE.set_aside(directory)}"
        return Found({}, {}, False, doubt)
    refuse_another(directory, records, plant)
    run = records.pop(RUN, None)
    if run is None and trusted:
        return None
    # A record is written again only when it changes, so each is as recent as the run's last sign of life.
    age = clock.wall() - times.get(RUN, 0.0)
    same_code = run is not None and run["version"] == code_version()
    unsure = None if trusted else "the store was failing when the plant stopped"
    ages, run = dict.fromkeys(records if same_code else (), age), run or {}
    return Found(records, ages, bool(run.get("left_safe")), unsure, unwritten=run.get("unwritten", ()))


def read_records(connection: sqlite3.Connection) -> tuple[dict[str, Any], dict[str, float]]:
    """Each record, and when it was written. Raises sqlite3.Error."""
    connection.text_factory = bytes
    (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != b"ok":
        raise Damaged(" ".join(verdict.decode(errors="replace").split()))
    connection.execute(
        "SELECT run, number, time, plant_time, level, source, message, who, changes FROM journal LIMIT 1"
    )
    records, times = {}, {}
    for name, text, crc, written in connection.execute(
        "SELECT name, json, crc, time FROM records"
    ).fetchall():
        if not (isinstance(name, bytes) and isinstance(text, bytes) and zlib.crc32(name + text) == crc):
            raise Damaged("a record fails its checksum")
        records[name.decode()], times[name.decode()] = json.loads(text), float(written)
    return records, times


def _put(connection: sqlite3.Connection, texts: Mapping[str, str], now: float) -> None:
    rows = ((name, text, zlib.crc32((name + text).encode()), now) for name, text in texts.items())
    connection.executemany("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?)", rows)


class Store:
    """The writing side. What cannot be written waits, within bounds, for the next attempt."""

    name = "store"

    def __init__(self, directory: Path, run: str, keep: float) -> None:
        self._directory, self._run = directory, run
        self.keep = keep
        self._connection: sqlite3.Connection | None = None
        self._texts: dict[str, str] = {}  # every record, so that a new file can be filled at once
        self._changed: set[str] = set()
        self._notices: deque[Notice] = deque(maxlen=_MOST_WAITING)
        self._lost = 0
        self._replace = self._is_whole = False
        self._trimmed = -_TRIM_EVERY
        self._alive = 0.0
        self.number = 0
        """Of the last batch that was taken."""

    def take(self, batch: Batch) -> None:
        if batch.complete:
            self._texts, self._replace, self._is_whole = {}, True, True
        for name, record in batch.records.items():
            text = json.dumps(record, separators=(",", ":"), default=repr)
            if self._texts.get(name) != text or name == RUN:
                self._texts[name] = text
                self._changed.add(name)
        self._lost += max(len(self._notices) + len(batch.notices) - _MOST_WAITING, 0)
        self._notices.extend(batch.notices)
        self.number, self._alive = batch.number, batch.wall

    def commit(self) -> None:
        """Raises sqlite3.Error or OSError."""
        try:
            if self._connection is None:
                self._connection, self._replace = STORE.open(self._directory), self._is_whole
            if self._changed or self._notices or self._replace:
                with transaction(self._connection):
                    self._write(self._connection)
            self._changed.clear()
            self._notices.clear()
            self._replace, self._lost = False, 0
            if self._is_whole:
                _trust(self._directory)
        except (sqlite3.Error, OSError) as error:
            distrust(self._directory)
            self.close()
            if is_damage(error):
                raise Damaged(
                    f"{error}; it has been set aside as {STORE.set_aside(self._directory)}"
                ) from None
            raise

    def _write(self, connection: sqlite3.Connection) -> None:
        if self._replace:
            connection.execute("DELETE FROM records")
        _put(
            connection,
            self._texts if self._replace else {name: self._texts[name] for name in self._changed},
            self._alive,
        )
        notices: Iterable[Notice] = self._notices
        if self._lost:
            first = self._notices[0]
            gap = Notice(
                -first.number,
                first.wall_time,
                first.time,
                "warning",
                "store",
                f"gap: {self._lost} events were lost",
            )
            notices = [gap, *notices]
        connection.executemany(
            "INSERT OR IGNORE INTO journal VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                (self._run, *one[:4], *map(_printable, one[4:7]), json.dumps(one.changes, default=repr))
                for one in notices
            ),
        )
        if clock.monotonic() - self._trimmed > _TRIM_EVERY:
            self._trimmed = clock.monotonic()
            newest = "(SELECT max(id) FROM journal)"
            oldest = f"SELECT id FROM journal ORDER BY id LIMIT {_PAGE}"
            connection.execute(f"DELETE FROM journal WHERE id <= {newest} - {_MOST_EVENTS}")
            connection.execute(
                f"DELETE FROM journal WHERE id IN ({oldest}) AND time < ?", [clock.wall() - self.keep]
            )

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None


def _printable(text: object) -> str:
    """SQLite refuses a lone surrogate, and one such message would block the journal for ever."""
    return str(text).encode(errors="replace").decode()


def events(directory: Path, since: float, until: float) -> Iterator[Notice]:
    """In the order in which they happened. Raises StateError."""
    last = 0
    # A page at a time, because a reader keeps the plant's writer waiting.
    while notices := page(directory, last, _PAGE, since=since, until=until):
        last = notices[-1].number
        yield from notices


def page(
    directory: Path,
    after: int | None,
    limit: int,
    *,
    before: float = math.inf,
    since: float = 0,
    until: float = math.inf,
) -> list[Notice]:
    """The first numbered above `after`, or else the last below `before`; oldest first. Raises StateError."""
    query = (
        "SELECT id, time, plant_time, level, source, message, who, changes FROM journal "
        f"WHERE id > ? AND id < ? AND time BETWEEN ? AND ? ORDER BY id {'DESC' * (after is None)} LIMIT ?"
    )
    with STORE.reading(directory) as connection:
        rows = connection.execute(query, [after or 0, before, since, until, limit]).fetchall()
    return [
        Notice(*row)._replace(changes=tuple(Change(*one) for one in json.loads(changes)))
        for *row, changes in sorted(rows)
    ]
