"""One SQLite file with a format version: opening it, migrating it, and setting it aside when it is damaged.

They use a rollback journal, not a write-ahead log, so that each is one file that can be read on a full disk.
"""

import contextlib
import sqlite3
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from loopwright.storage.directory import StateError, holder
from loopwright.storage.disk import connect, sync_directory

_MAGIC: Final = b"SQLite format 3\0"
_VERSION_AT: Final = slice(60, 64)
_PATIENCE: Final = 2.0


class Damaged(sqlite3.DatabaseError):
    """What the file holds is not what was written."""


def is_damage(error: Exception) -> bool:
    """As opposed to a full, missing or forbidden disk."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, Damaged) or code in (
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
        sqlite3.SQLITE_ERROR,
    )


@dataclass(frozen=True)
class Database:
    name: str
    migrations: Sequence[str]
    """The SQL that takes format n to n + 1, from 0. A new format appends one; none is ever edited."""

    def open(self, directory: Path) -> sqlite3.Connection:
        """For writing. Raises StateError for a newer format, and sqlite3.Error or OSError."""
        path = directory / self.name
        if not path.exists():
            self._create(path)
        connection = self._connect(path)
        try:
            self._migrate(connection)
        except BaseException:
            connection.close()
            raise
        return connection

    @contextlib.contextmanager
    def reading(self, directory: Path) -> Iterator[sqlite3.Connection]:
        """For the commands that only read. Raises StateError."""
        path = directory / self.name
        try:
            if not path.is_file():
                raise StateError(f"{directory} holds no records; name a state directory with --state")
            # This may be a running plant's own process, where closing the file would drop the writer's locks.
            running = holder(directory) is not None
            address = f"{path.absolute().as_uri()}?mode=rw"
            with contextlib.closing(
                sqlite3.connect(address, timeout=_PATIENCE, uri=True) if running else self._connect(path)
            ) as connection:
                self._refuse_if_newer(path, connection.execute("PRAGMA user_version").fetchone()[0])
                yield connection
        except (sqlite3.Error, PermissionError) as error:
            raise StateError(f"cannot read {path}: {error}") from None

    def check_format(self, directory: Path) -> int:
        """Gives it, or 0 for no such file. Raises StateError for one that is newer than this code."""
        path = directory / self.name
        # The header is read as bytes, because merely opening a database may roll a journal back into it.
        try:
            with path.open("rb") as stream:
                header = stream.read(100)
        except FileNotFoundError:
            return 0
        except OSError:
            return -1  # opening it will say why
        version = int.from_bytes(header[_VERSION_AT], "big") if header.startswith(_MAGIC) else 0
        self._refuse_if_newer(path, version)
        return version

    def _refuse_if_newer(self, path: Path, version: int) -> None:
        if version > len(self.migrations):
            raise StateError(
                f"{path} has format {version}, and this Loopwright reads up to {len(self.migrations)}; "
                "it has not been touched. Upgrade Loopwright, or name another directory with --state"
            )

    def _connect(self, path: Path) -> sqlite3.Connection:
        if self.check_format(path.parent) == 0:
            raise Damaged("it is not a Loopwright database")
        return connect(path, _PATIENCE)

    def _create(self, path: Path) -> None:
        """It appears whole or not at all, so that a file with no format is always a damaged one."""
        draft = path.with_name(f"{path.name}.new")
        for stale in (draft, *(one.with_name(f"{one.name}-journal") for one in (draft, path))):
            stale.unlink(missing_ok=True)
        with contextlib.closing(connect(draft, _PATIENCE)) as connection:
            connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
            self._migrate(connection)
        draft.chmod(0o640)
        draft.rename(path)
        draft.with_name(f"{draft.name}-journal").unlink(missing_ok=True)
        sync_directory(path.parent)

    def _migrate(self, connection: sqlite3.Connection) -> None:
        connection.execute("PRAGMA journal_mode = TRUNCATE")
        connection.execute("PRAGMA synchronous = FULL")
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        for number, script in enumerate(self.migrations[version:], version + 1):
            connection.executescript(f"BEGIN; {script}; PRAGMA user_version = {number}; COMMIT;")

    def set_aside(self, directory: Path) -> str:
        """Gives its new name."""
        stamp = time.strftime("%Y%m%d-%H%M%S")
        names = (f"{self.name}.damaged-{stamp}{f'-{count}' * bool(count)}" for count in range(1000))
        name = next(name for name in names if not (directory / name).exists())
        for suffix in ("-journal", ""):
            with contextlib.suppress(FileNotFoundError):
                (directory / f"{self.name}{suffix}").rename(directory / f"{name}{suffix}")
        sync_directory(directory)
        return name

    def was_set_aside(self, directory: Path) -> bool:
        return any(directory.glob(f"{self.name}.damaged-*"))


@contextlib.contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    connection.execute("BEGIN IMMEDIATE")
    try:
        yield
        connection.execute("COMMIT")
    finally:
        if connection.in_transaction:
            with contextlib.suppress(sqlite3.Error):
                connection.execute("ROLLBACK")
