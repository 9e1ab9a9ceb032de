"""The archive: the history of every signal, and the flight record, each bounded by age and by size.

History is kept in chunks of rows. A chunk is little-endian doubles, column after column (wall time, plant
time, then each signal; a word as its place among its choices), then each signal's qualities, compressed. The
flight record is kept in parts, each a compressed JSON list of items. A part that begins with a `start` opens
a segment, and only whole segments are dropped.
"""

import json
import shutil
import sqlite3
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Final, NamedTuple

from loopwright.core import clock
from loopwright.core.signals import Value
from loopwright.storage.database import Damaged, Database, is_damage, transaction
from loopwright.storage.directory import StateError
from loopwright.storage.items import Column, Flight, Limits, Row

ARCHIVE: Final = Database(
    "archive.db",
    [
        """
        CREATE TABLE layouts (id INTEGER PRIMARY KEY, json TEXT NOT NULL UNIQUE);
        CREATE TABLE history (
            id INTEGER PRIMARY KEY AUTOINCREMENT, first REAL NOT NULL, last REAL NOT NULL,
            size INTEGER NOT NULL, layout INTEGER NOT NULL, count INTEGER NOT NULL, follows INTEGER NOT NULL,
            data BLOB NOT NULL
        );
        CREATE INDEX history_span ON history (id, first, last, size, layout);
        CREATE TABLE flight (
            id INTEGER PRIMARY KEY AUTOINCREMENT, first REAL NOT NULL, last REAL NOT NULL,
            size INTEGER NOT NULL, opens INTEGER NOT NULL, data BLOB NOT NULL
        );
        CREATE INDEX flight_span ON flight (id, first, last, size, opens)
        """
    ],
)
_CHUNK_ROWS: Final = 30
_ROW_OVERHEAD: Final = 100
_SPARE_PAGES: Final = 16
_LEAST_FREE: Final = 16_000_000  # the store needs the last of the disk more
_TRIM_EVERY: Final = 60.0
_SEGMENT_SHARE: Final = 8


class Sampled(NamedTuple):
    wall: float
    time: float
    follows: bool
    """No row is missing before it."""
    values: dict[str, tuple[Value, int]]


def _pack(columns: Sequence[Column], rows: Sequence[Row]) -> bytes:
    numbers = [row.wall for row in rows] + [row.time for row in rows]
    for column, values in zip(columns, zip(*(row.values for row in rows), strict=True), strict=True):
        choices = column.choices
        numbers += (
            [choices.index(one) if one in choices else 0 for one in values]
            if choices
            else map(_number, values)
        )
    qualities = b"".join(map(bytes, zip(*(row.qualities for row in rows), strict=True)))
    return zlib.compress(struct.pack(f"<{len(numbers)}d", *numbers) + qualities, 1)


def _number(value: Any) -> float:
    return value if isinstance(value, float | int) else float("nan")


class Archive:
    """The writing side. What cannot be written is dropped, and the gap is marked."""

    name = "archive"

    def __init__(self, directory: Path, columns: Sequence[Column], limits: Limits) -> None:
        self._directory, self.limits = directory, limits
        self._connection: sqlite3.Connection | None = None
        self._columns = columns
        self._chunks: list[tuple[Sequence[Column], bool, list[Row]]] = []
        self._open_id: int | None = None  # of the first of those, once it is in the file
        self._follows = self._is_stale = False
        self._parts: list[list[Any]] = []
        self._in_segment = False
        self._segment_size = 0
        self._added = {"history": 0, "flight": 0}
        self._trimmed = -_TRIM_EVERY

    @property
    def wants_start(self) -> bool:
        """The flight record needs a new snapshot: it has a gap, or its segment has grown large."""
        return not self._in_segment or self._segment_size > self.limits.flight_size // _SEGMENT_SHARE

    def take(self, message: Row | Flight | Sequence[Column] | None) -> None:
        """None marks a gap."""
        if message is None:
            self._follows = self._in_segment = False
        elif isinstance(message, Row):
            last = self._chunks[-1] if self._chunks else None
            follows = self._follows and message.follows
            if not (last and follows and last[0] is self._columns and len(last[2]) < _CHUNK_ROWS):
                self._chunks.append((self._columns, follows, []))
            self._chunks[-1][2].append(message)
            self._follows = self._is_stale = True
        elif isinstance(message, Flight):
            for item in message.items:
                if item[0] == "start":
                    item[2] &= self._in_segment
                    self._in_segment, self._segment_size = True, 0
                if self._in_segment and (item[0] == "start" or not self._parts):
                    self._parts.append([])
                if self._in_segment:
                    self._parts[-1].append(item)
        else:
            self._columns = message

    def commit(self) -> None:
        """Raises sqlite3.Error or OSError."""
        try:
            self._connection = self._connection or ARCHIVE.open(self._directory)
            with transaction(self._connection):
                self._trim(self._connection)
                if is_roomy := shutil.disk_usage(self._directory).free >= _LEAST_FREE:
                    self._write(self._connection)
            if self._connection.execute("PRAGMA freelist_count").fetchone()[0] > _SPARE_PAGES:
                # As a script, because `execute` stops this pragma after its first page.
                self._connection.executescript("PRAGMA incremental_vacuum(2000)")
            if not is_roomy:
                raise OSError("the disk is nearly full")
        except (sqlite3.Error, OSError) as error:
            self._chunks, self._parts, self._open_id = [], [], None
            self.take(None)
            self.close()
            if is_damage(error):
                raise Damaged(
                    f"{error}; it has been set aside as {ARCHIVE.set_aside(self._directory)}"
                ) from None
            raise

    def _write(self, connection: sqlite3.Connection) -> None:
        # The newest chunk is written again as it grows, so that a crash loses little and it still packs well.
        for columns, follows, rows in self._chunks if self._is_stale else ():
            layout, data = json.dumps(columns), _pack(columns, rows)
            connection.execute("INSERT OR IGNORE INTO layouts VALUES (NULL, ?)", [layout])
            walls, size = [row.wall for row in rows], len(data) + _ROW_OVERHEAD
            cursor = connection.execute(
                "INSERT OR REPLACE INTO history "
                "VALUES (?, ?, ?, ?, (SELECT id FROM layouts WHERE json = ?), ?, ?, ?)",
                [self._open_id, min(walls), max(walls), size, layout, len(rows), follows, data],
            )
            self._open_id = cursor.lastrowid if rows is self._chunks[-1][2] else None
            self._added["history"] += size
        del self._chunks[:-1]
        for part in self._parts:
            data = zlib.compress(json.dumps(part, separators=(",", ":"), default=repr).encode(), 1)
            row = [part[0][1], part[-1][1], len(data) + _ROW_OVERHEAD, part[0][0] == "start", data]
            connection.execute("INSERT INTO flight VALUES (NULL, ?, ?, ?, ?, ?)", row)
            self._added["flight"] += row[2]
            self._segment_size += 0 if row[3] else row[2]
        self._parts, self._is_stale = [], False

    def _trim(self, connection: sqlite3.Connection) -> None:
        sizes = {"history": self.limits.history_size, "flight": self.limits.flight_size}
        if clock.monotonic() - self._trimmed < _TRIM_EVERY and all(
            self._added[one] < sizes[one] / 20 for one in sizes
        ):
            return
        self._trimmed, self._added = clock.monotonic(), dict.fromkeys(sizes, 0)
        for table, opens in (("history", "1"), ("flight", "opens")):
            rows = connection.execute(
                f"SELECT id, last, size, {opens} FROM {table} INDEXED BY {table}_span ORDER BY id"
            )
            (room,) = connection.execute(
                f"SELECT total(size) FROM {table} INDEXED BY {table}_span"
            ).fetchone()
            oldest, keep_from = clock.wall() - self.limits.keep, None
            for number, last, size, may_be_first in rows:
                keep_from = number if may_be_first else keep_from
                if may_be_first and room <= 0.9 * sizes[table] and last >= oldest:
                    break
                room -= size
            rows.close()
            connection.execute(f"DELETE FROM {table} WHERE id < ?", [keep_from or 0])
        connection.execute(
            "DELETE FROM layouts WHERE id NOT IN (SELECT layout FROM history INDEXED BY history_span)"
        )

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None


# Reading. Each chunk is fetched by itself, because a reader keeps the plant's writer waiting.


def _unpacked(directory: Path, data: bytes) -> bytes:
    try:
        return zlib.decompress(data)
    except (zlib.error, TypeError):
        raise StateError(f"{directory / ARCHIVE.name} is damaged: a part fails its checksum") from None


def _chunks_in(connection: sqlite3.Connection, since: float, until: float) -> list[tuple[int, int]]:
    query = (
        "SELECT id, layout FROM history INDEXED BY history_span WHERE last >= ? AND first <= ? ORDER BY id"
    )
    return connection.execute(query, [since, until]).fetchall()


def _layouts(connection: sqlite3.Connection) -> dict[int, list[Column]]:
    rows = connection.execute("SELECT id, json FROM layouts").fetchall()
    return {number: [Column(*one) for one in json.loads(text)] for number, text in rows}


def signals(directory: Path, since: float, until: float) -> list[str]:
    """Every signal that was recorded in that time. Raises StateError."""
    with ARCHIVE.reading(directory) as connection:
        used = dict.fromkeys(layout for _, layout in _chunks_in(connection, since, until))
        layouts = _layouts(connection)
        return list(dict.fromkeys(column.name for layout in used for column in layouts.get(layout, ())))


class Chunk(NamedTuple):
    columns: Sequence[Column]
    rows: int
    follows: bool
    data: bytes


def chunks(directory: Path, since: float, until: float) -> Iterator[Chunk]:
    """Those with any row in that time, uncompressed. Raises StateError."""
    with ARCHIVE.reading(directory) as connection:
        found, layouts = _chunks_in(connection, since, until), _layouts(connection)
        for number, layout in found:
            for count, follows, packed in connection.execute(
                "SELECT count, follows, data FROM history WHERE id = ?", [number]
            ).fetchall():
                yield Chunk(layouts[layout], count, bool(follows), _unpacked(directory, packed))


def extent(directory: Path, since: float, until: float) -> tuple[float, int]:
    """When the newest row in that time was taken, and at most how many there are. Raises StateError."""
    with ARCHIVE.reading(directory) as connection:
        query = (
            "SELECT max(last), count() FROM history INDEXED BY history_span WHERE last >= ? AND first <= ?"
        )
        last, count = connection.execute(query, [since, until]).fetchone()
        return min(last or 0.0, until), count * _CHUNK_ROWS


def history(directory: Path, names: Sequence[str], since: float, until: float) -> Iterator[Sampled]:
    """A signal that did not exist at the time is left out of that row. Raises StateError."""
    wanted = set(names)
    for columns, count, follows, data in chunks(directory, since, until):
        reader = struct.Struct(f"<{count}d")
        qualities = data[(len(columns) + 2) * reader.size :]
        series = [
            (
                column,
                reader.unpack_from(data, (at + 2) * reader.size),
                qualities[at * count : (at + 1) * count],
            )
            for at, column in enumerate(columns)
            if column.name in wanted
        ]
        times = zip(reader.unpack_from(data), reader.unpack_from(data, reader.size), strict=True)
        for index, (wall, plant_time) in enumerate(times):
            if since <= wall <= until:
                values = {
                    one.name: (one.value_of(numbers[index]), trust[index]) for one, numbers, trust in series
                }
                yield Sampled(wall, plant_time, bool(follows or index), values)


def flight(directory: Path, since: float) -> Iterator[list[Any]]:
    """The items, from the last snapshot before that time. Raises StateError."""
    with ARCHIVE.reading(directory) as connection:
        parts = connection.execute(
            "SELECT id, first, opens FROM flight INDEXED BY flight_span ORDER BY id"
        ).fetchall()
        begin = max(
            (index for index, (_, first, opens) in enumerate(parts) if opens and first <= since), default=0
        )
        broken = True
        for number, _, opens in parts[begin:]:
            rows = connection.execute("SELECT data FROM flight WHERE id = ?", [number]).fetchall()
            if rows and (opens or not broken):
                items = json.loads(_unpacked(directory, rows[0][0]))
                if broken:  # a running plant has dropped the parts before it meanwhile
                    items[0][2] = broken = False
                yield from items
            else:
                broken = True
