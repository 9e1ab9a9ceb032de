"""The calls that make something last on the disk. A simulation puts a disk of its own in their place."""

import os
import sqlite3
from contextvars import ContextVar
from pathlib import Path
from typing import Final


class Disk:
    """The real disk."""

    def sync_file(self, descriptor: int) -> None:
        os.fsync(descriptor)

    def sync_directory(self, directory: Path) -> None:
        descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

    def connect(self, path: Path, timeout: float) -> sqlite3.Connection:
        return sqlite3.connect(path, timeout=timeout, isolation_level=None)


DISK: Final = ContextVar("disk", default=Disk())  # noqa: B039


def sync_file(descriptor: int) -> None:
    DISK.get().sync_file(descriptor)


def sync_directory(directory: Path) -> None:
    DISK.get().sync_directory(directory)


def connect(path: Path, timeout: float) -> sqlite3.Connection:
    """For writing. The caller begins and ends the transactions."""
    return DISK.get().connect(path, timeout)
