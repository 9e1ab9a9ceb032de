"""A disk that can lose power, fill up, or stall.

The files are real ones in a private folder, and are never synced. Instead, the disk notes what a real one
would be sure to have: the names at the last sync of the directory, and each file's bytes at its last sync.
A transaction of SQLite counts as whole, and as synced if its connection asked for that.
"""

import contextlib
import errno
import os
import shutil
import sqlite3
import tempfile
from pathlib import Path
from typing import Any, BinaryIO, Final

from loopwright.simulation.event_loop import VirtualClock
from loopwright.storage.disk import Disk

_SYNCING: Final = ("FULL", "EXTRA")
_IN_MEMORY: Final = "/dev/shm"
_ROOM_NEEDED: Final = 2**30


def scratch_folder(prefix: str) -> tempfile.TemporaryDirectory[str]:
    """In memory, where a commit costs least, unless there is little room or another place has been chosen."""
    with contextlib.suppress(OSError):
        if tempfile.gettempdir() == "/tmp" and shutil.disk_usage(_IN_MEMORY).free > _ROOM_NEEDED:
            return tempfile.TemporaryDirectory(prefix=prefix, dir=_IN_MEMORY)
    return tempfile.TemporaryDirectory(prefix=prefix)


class _Connection(sqlite3.Connection):
    disk: "VirtualDisk"
    path: Path
    syncs = True

    def execute(self, sql: str, parameters: Any = (), /) -> sqlite3.Cursor:
        if sql.startswith("PRAGMA synchronous ="):
            self.syncs, sql = sql.endswith(_SYNCING), "PRAGMA synchronous = OFF"
        elif sql.startswith("PRAGMA journal_mode ="):
            sql = "PRAGMA journal_mode = MEMORY"
        elif sql == "COMMIT":
            self.disk.before_commit(self.path, synced=self.syncs)
        return super().execute(sql, parameters)


class VirtualDisk(Disk):
    def __init__(self, clock: VirtualClock) -> None:
        self._clock = clock
        self._folder = scratch_folder("loopwright-virtual-")
        self.directory = Path(self._folder.name) / "state"
        self.directory.mkdir()
        self.backup = self.directory.with_name("backup.zip")
        self.full_until_ns = self.slow_until_ns = 0
        self._listed: dict[str, BinaryIO] = {}  # held open, so that a removed file can come back
        self._synced: dict[int, bytes] = {}  # by inode; a database is here only while it has unsynced commits

    @property
    def is_full(self) -> bool:
        return self._clock.now_ns < self.full_until_ns

    def sync_file(self, descriptor: int) -> None:
        if self.is_full:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        inode = os.fstat(descriptor).st_ino
        for path in self.directory.iterdir():
            if path.stat().st_ino == inode and not _is_database(path.name):
                self._synced[inode] = path.read_bytes()

    def sync_directory(self, directory: Path) -> None:
        if directory == self.directory:
            self._forget_names()
            self._listed = {path.name: path.open("rb") for path in directory.iterdir() if path.is_file()}
            inodes = {os.fstat(stream.fileno()).st_ino for stream in self._listed.values()}
            self._synced = {inode: data for inode, data in self._synced.items() if inode in inodes}

    def connect(self, path: Path, timeout: float) -> sqlite3.Connection:
        # Only one connection is ever in a transaction, so the file need not be locked.
        address = f"{path.absolute().as_uri()}?nolock=1"
        connection = sqlite3.connect(address, isolation_level=None, factory=_Connection, uri=True)
        connection.disk, connection.path = self, path
        return connection

    def before_commit(self, path: Path, *, synced: bool) -> None:
        if self.is_full:
            error = sqlite3.OperationalError("database or disk is full")
            error.sqlite_errorcode = sqlite3.SQLITE_FULL
            raise error
        if not synced:
            self._synced.setdefault(path.stat().st_ino, path.read_bytes())
        elif self._synced and (stream := self._listed.get(path.name)):
            self._synced.pop(os.fstat(stream.fileno()).st_ino, None)

    def what_is_synced(self) -> dict[str, bytes]:
        """Each file as a power cut would leave it now."""
        found = {}
        for name, stream in self._listed.items():
            status = os.fstat(stream.fileno())
            unsynced = os.pread(stream.fileno(), status.st_size, 0) if _is_database(name) else b""
            found[name] = self._synced.get(status.st_ino, unsynced)
        return found

    def come_back_with(self, files: dict[str, bytes]) -> None:
        """After a power cut."""
        shutil.rmtree(self.directory)
        self.directory.mkdir()
        self._synced = {}
        for name, data in files.items():
            (self.directory / name).write_bytes(data)
            if not _is_database(name):
                self._synced[(self.directory / name).stat().st_ino] = data
        self.sync_directory(self.directory)

    def _forget_names(self) -> None:
        for stream in self._listed.values():
            stream.close()
        self._listed = {}

    def close(self) -> None:
        self._forget_names()
        with contextlib.suppress(OSError):
            self._folder.cleanup()


def _is_database(name: str) -> bool:
    return ".db" in name
