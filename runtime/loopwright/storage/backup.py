"""A backup of a state directory, which may be in use, and putting one back.

It is a zip file: `backup.json`, which lists the other members, and copies of the directory's own files.
"""

import contextlib
import json
import os
import re
import shutil
import sqlite3
import tempfile
import time
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, Final

from loopwright.core import clock
from loopwright.core.version import code_version
from loopwright.storage import directory as state_directory
from loopwright.storage import store
from loopwright.storage.archive import ARCHIVE
from loopwright.storage.database import Damaged, transaction
from loopwright.storage.directory import StateError
from loopwright.storage.disk import sync_directory, sync_file
from loopwright.storage.items import RUN
from loopwright.storage.store import STORE

_FORMAT: Final = 1
_MANIFEST: Final = "backup.json"
_USERS: Final = "users.json"
_FILES: Final = (STORE.name, ARCHIVE.name, _USERS, "mqtt.sent")
_NAME: Final = re.compile(r"[\w-]+")
_GROWING: Final = ("history", "flight")
_PAGE: Final = 100
_LATEST: Final = 1e11  # within the years that a date can have
_LOCK_TRIES: Final = 5
_SPARE: Final = 32_000_000  # a plant may be storing on the same disk


class BadBackup(StateError):
    """The file is at fault, not the directory."""


def back_up(directory: Path, out: Path) -> dict[str, Any]:
    """Gives its manifest. It appears whole or not at all. Raises StateError."""
    if os.path.lexists(out):
        raise StateError(f"{out} exists already; name another file")
    try:
        with tempfile.TemporaryDirectory(prefix=f".{out.name}-", dir=out.parent) as name:
            scratch = Path(name)
            present = [one for one in _FILES if (directory / one).exists()]
            _need_room(scratch, 2 * sum((directory / one).stat().st_size for one in present))
            _copy_store(directory, scratch)
            for one in present:
                if one == ARCHIVE.name:
                    _copy_archive(directory, scratch)
                elif one != STORE.name:
                    shutil.copyfile(directory / one, scratch / one)
            manifest = {
                "format": _FORMAT,
                "plant": _plant_in(scratch),
                "simulation": state_directory.is_of_simulation(directory),
                "version": code_version(),
                "time": clock.wall(),
                "files": present,
            }
            draft = scratch / "draft"
            with draft.open("wb") as stream:
                with zipfile.ZipFile(stream, "w", strict_timestamps=False) as packed:
                    packed.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest))
                    for one in present:
                        packed.write(scratch / one, one)
                _finish(stream, 0o600)  # it has the users' hashes
            draft.rename(out)
            sync_directory(out.parent)
    except sqlite3.Error as error:
        raise StateError(f"the records in {directory} cannot be copied: {error}") from None
    except OSError as error:
        raise StateError(f"cannot back up {directory} to {out}: {_reason(error)}") from None
    return manifest


def _reason(error: OSError) -> str:
    return f"{error.strerror} ({error.filename})" if error.filename else str(error.strerror)


def _finish(stream: BinaryIO, mode: int) -> None:
    stream.flush()
    with contextlib.suppress(PermissionError):  # a memory stick may have no modes
        os.fchmod(stream.fileno(), mode)
    sync_file(stream.fileno())


def _need_room(folder: Path, size: int) -> None:
    if (free := shutil.disk_usage(folder).free) < size + _SPARE:
        raise StateError(
            f"it needs {(size + _SPARE) / 1e6:.0f} MB in {folder.parent}, which has {free / 1e6:.0f} MB; "
            "make room, or use another disk"
        )


def _scratch_database(path: Path) -> "contextlib.closing[sqlite3.Connection]":
    """It never waits for its disk, because the plant's writer waits for it."""
    connection = sqlite3.connect(path, isolation_level=None)
    connection.executescript("PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY")
    return contextlib.closing(connection)


def _copy_store(directory: Path, scratch: Path) -> None:
    tries = iter(range(_LOCK_TRIES))

    def give_up_in_time(status: int, remaining: int, total: int) -> None:
        if status != sqlite3.SQLITE_DONE and next(tries, None) is None:
            raise StateError(f"{directory / STORE.name} stays locked; try again")

    with STORE.reading(directory) as source, _scratch_database(scratch / STORE.name) as copy:
        source.backup(copy, progress=give_up_in_time)


def _copy_archive(directory: Path, scratch: Path) -> None:
    """The copy is the archive as it stood in the last of many short transactions.

    SQLite's backup would either keep the writer out for a whole gigabyte, which leaves a gap in the history,
    or start again at each of its commits. Rows are only added at the end, dropped from the start, or
    rewritten while they are the newest, so each round takes up from the last row of the one before.
    """
    with ARCHIVE.reading(directory) as source, _scratch_database(scratch / ARCHIVE.name) as copy:
        schema = source.execute("SELECT type, name, sql FROM sqlite_master WHERE sql NOT NULL").fetchall()
        copy.execute("PRAGMA auto_vacuum = INCREMENTAL")
        copy.execute("VACUUM")  # for that to take effect
        copy.execute(f"PRAGMA user_version = {source.execute('PRAGMA user_version').fetchone()[0]}")
        for _, name, sql in schema:
            if not name.startswith("sqlite_"):
                copy.execute(sql)
        tables = sorted(
            (name for kind, name, _ in schema if kind == "table"), key=_GROWING.count, reverse=True
        )
        reached, is_behind = dict.fromkeys(_GROWING, 0), True
        while is_behind:
            source.execute("BEGIN")
            oldest = {one: source.execute(f"SELECT min(id) FROM {one}").fetchone()[0] for one in _GROWING}
            rows = {one: _rows(source, one, reached.get(one)) for one in tables}
            source.rollback()
            with transaction(copy):
                for table, found in rows.items():
                    if table in _GROWING and found:
                        reached[table] = found[-1][0]
                        copy.execute(f"DELETE FROM {table} WHERE id < ?", [oldest[table]])
                    else:
                        copy.execute(f'DELETE FROM "{table}"')
                    if found:
                        places = ", ".join("?" * len(found[0]))
                        copy.executemany(f'INSERT OR REPLACE INTO "{table}" VALUES ({places})', found)
            is_behind = any(len(rows[one]) == _PAGE for one in _GROWING)


def _rows(source: sqlite3.Connection, table: str, first: int | None) -> list[Any]:
    page = "" if first is None else f"WHERE id >= {first} ORDER BY id LIMIT {_PAGE}"
    return source.execute(f'SELECT * FROM "{table}" {page}').fetchall()


def _plant_in(folder: Path) -> str | None:
    """Whose store that is, if it has run. Raises sqlite3.Error if either database is damaged."""
    if (folder / ARCHIVE.name).exists():
        with contextlib.closing(sqlite3.connect(folder / ARCHIVE.name)) as connection:
            (number,) = connection.execute("PRAGMA user_version").fetchone()
            if not number or connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise Damaged("the archive is damaged")
    with contextlib.closing(sqlite3.connect(folder / STORE.name)) as connection:
        name: str | None = store.read_records(connection)[0].get(RUN, {}).get("plant")
    return name


@contextlib.contextmanager
def _blaming(backup: Path) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, sqlite3.Error, EOFError, ValueError, RuntimeError) as error:
        raise BadBackup(f"{backup} is damaged, or is no backup ({error}); nothing was restored") from None


def _manifest_of(packed: zipfile.ZipFile) -> dict[str, Any]:
    names = packed.namelist()
    if _MANIFEST not in names:
        raise ValueError(f"it has no {_MANIFEST}")
    match manifest := json.loads(packed.read(_MANIFEST)):
        case {"format": int(number)} if number > _FORMAT:
            raise BadBackup(f"{packed.filename} is of a newer Loopwright; restore it with that")
        case {
            "format": 1,
            "plant": str() | None,
            "simulation": bool(),
            "time": float(when),
            "files": list(files),
        } if 0 <= when < _LATEST:
            if lacking := [one for one in (STORE.name, *files) if one not in names or one not in files]:
                raise ValueError(f"it lacks {lacking[0]}")
            return dict(manifest)
    raise ValueError(f"its {_MANIFEST} is incomplete")


def restore(backup: Path, directory: Path | None) -> dict[str, Any]:
    """Gives the manifest, the `state` directory, and where its files were `set_aside`. Raises StateError."""
    with contextlib.ExitStack() as stack:
        try:
            with _blaming(backup):
                packed = stack.enter_context(zipfile.ZipFile(backup))
                manifest = _manifest_of(packed)
        except OSError as error:
            raise BadBackup(f"cannot read {backup}: {error.strerror}") from None
        plant = manifest["plant"]
        if directory is None and (manifest["simulation"] or not (plant and _NAME.fullmatch(plant))):
            raise StateError("name the directory to restore it to with --state")
        directory = stack.enter_context(state_directory.hold(directory, plant, manifest["simulation"]))
        present = store.peek(directory).get(RUN, {}).get("plant")
        if plant and present not in (None, plant):
            raise StateError(f"{directory} holds the state of {present}, and {backup} that of {plant}")
        try:
            scratch = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix=".restore-", dir=directory))
            )
            names = [one for one in _FILES if one in manifest["files"]]
            _need_room(scratch, sum(packed.getinfo(one).file_size for one in names))
            with _blaming(backup):
                for name in names:
                    with packed.open(name) as source, (scratch / name).open("wb") as stream:
                        shutil.copyfileobj(source, stream)
                        state_directory.give_to_owner(stream.fileno(), directory)
                        _finish(stream, 0o600 if name == _USERS else 0o640)
                _refuse_if_newer(backup, scratch)
                if _plant_in(scratch) != plant:
                    raise ValueError(f"its {_MANIFEST} and its store name different plants")
            aside = _put_in_place(scratch, directory)
        except OSError as error:
            raise StateError(f"cannot restore {backup} to {directory}: {_reason(error)}") from None
    return manifest | {"state": str(directory), "set_aside": aside and str(aside)}


def _refuse_if_newer(backup: Path, scratch: Path) -> None:
    try:
        for database in (STORE, ARCHIVE):
            database.check_format(scratch)
    except StateError:
        raise BadBackup(f"{backup} is of a newer Loopwright; restore it with that") from None


def _put_in_place(scratch: Path, directory: Path) -> Path | None:
    """Wherever this is cut off, no file is lost, and the next start is a cautious one."""
    store.mark_restored(directory)
    # Those who may log in today stay, or a user who was removed since the backup would be let in again.
    names = [one for one in _FILES if one != _USERS or not (directory / one).exists()]
    old = [path for one in names for path in (directory / f"{one}-journal", directory / one) if path.exists()]
    aside = None
    if old:
        aside = Path(tempfile.mkdtemp(prefix=time.strftime("before-restore-%Y%m%d-%H%M%S-"), dir=directory))
        aside.chmod(0o750)
        for path in old:
            path.rename(aside / path.name)
        sync_directory(aside)
    for name in names:
        if (scratch / name).exists():
            (scratch / name).rename(directory / name)
    sync_directory(directory)
    return aside
