"""The state directory. One runtime holds it at a time, and a simulation never shares one with the plant."""

import contextlib
import fcntl
import os
import stat
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from loopwright.storage.disk import sync_directory, sync_file

_TEMPORARY: Final = "loopwright-sim-"
_FILES_PATIENCE: Final = 9.0
_GLANCE: Final = 0.25  # `holder` has the lock for an instant, which must not pass for a runtime
_PLANT: Final = "the plant"
_SIMULATION: Final = "a simulation"


class StateError(Exception):
    """The directory cannot be used. The message gives the cause and the remedy."""


def default_root() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "loopwright"


def default_directory(plant: str) -> Path:
    return default_root() / plant


def holder(directory: Path) -> str | None:
    """The process id of the runtime that holds the directory, if one does."""
    with contextlib.suppress(OSError), (directory / "lock").open(encoding="utf-8") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return lock.read(20).strip() or "unknown"
    return None


def running() -> list[Path]:
    """The directories that runtimes hold, of those that were not named with --state.

    A plant's that this user may not enter counts too, so that they are told why they cannot operate it.
    """
    plants = list(default_root().glob("*"))
    closed = [one for one in plants if one.is_dir() and not os.access(one, os.X_OK)]
    found = [*plants, *Path(tempfile.gettempdir()).glob(f"{_TEMPORARY}*")]
    return [directory for directory in sorted(found) if holder(directory) or directory in closed]


def is_of_simulation(directory: Path) -> bool:
    return _use_of(directory) == _SIMULATION


def _use_of(directory: Path) -> str:
    marker = directory / "use"
    return marker.read_text(encoding="utf-8", errors="replace").strip() if marker.exists() else ""


def give_to_owner(descriptor: int, directory: Path) -> None:
    """What root makes in a service's directory must stay usable by the service."""
    with contextlib.suppress(PermissionError):
        os.fchown(descriptor, directory.stat().st_uid, -1)


def write_whole(path: Path, data: bytes, mode: int = 0o640) -> None:
    """It appears whole, and belongs to whoever owns the directory. Raises OSError."""
    draft = path.with_name(f"{path.name}.new")
    draft.unlink(missing_ok=True)
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as stream:
        give_to_owner(stream.fileno(), path.parent)
        stream.write(data)
        stream.flush()
        sync_file(stream.fileno())
    draft.replace(path)
    sync_directory(path.parent)


@contextlib.contextmanager
def socket_path(directory: Path) -> Iterator[str]:
    """A short path to the command socket, since a socket's path may have only 107 bytes."""
    descriptor = os.open(directory, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/socket"
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def hold_files(directory: Path) -> Iterator[None]:
    """Be the only writer of the databases. After a bounded wait it goes on, for SQLite locks them too."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            _lock(stack.enter_context((directory / "use").open("rb")).fileno(), _FILES_PATIENCE)
        yield


def _lock(descriptor: int, patience: float) -> None:
    """Raises BlockingIOError."""
    for _ in range(round(patience * 100)):
        with contextlib.suppress(BlockingIOError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.01)
    return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextlib.contextmanager
def hold_if_free(directory: Path) -> Iterator[str | None]:
    """Keep runtimes out, or else give the process id of the one that is in. It creates nothing."""
    with contextlib.ExitStack() as stack:
        try:
            lock = stack.enter_context((directory / "lock").open("r+b")).fileno()
            _lock(lock, _GLANCE)
        except OSError:
            pid = holder(directory)
        else:
            pid = None
            _sign(lock)
        yield pid


def _sign(lock: int) -> None:
    """Over what is there, so that it needs no new room on a full disk."""
    with contextlib.suppress(OSError):
        os.pwrite(lock, f"{os.getpid():<19}\n".encode(), 0)


@contextlib.contextmanager
def hold(directory: Path | None, plant: str, simulation: bool) -> Iterator[Path]:
    """Lock the directory. The kernel lets go when the process ends, however it ends."""
    with contextlib.ExitStack() as stack:
        if directory is None and simulation:
            directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=_TEMPORARY)))
        directory = directory or default_directory(plant)
        use = _SIMULATION if simulation else _PLANT
        try:
            directory.mkdir(mode=0o750, parents=True, exist_ok=True)
            with contextlib.suppress(OSError):  # so that the socket and the files get the directory's group
                directory.chmod(directory.stat().st_mode | stat.S_ISGID)
            lock = stack.enter_context(open(os.open(directory / "lock", os.O_RDWR | os.O_CREAT, 0o640), "rb"))
            _lock(lock.fileno(), _GLANCE)
            give_to_owner(lock.fileno(), directory)
            earlier = _use_of(directory)
            if earlier not in ("", use):
                raise StateError(f"{directory} holds the state of {earlier}; give {use} another with --state")
            if not earlier:
                write_whole(directory / "use", f"{use}\n".encode())
            _sign(lock.fileno())
            with hold_files(directory):  # the service process of a run that was killed may still be writing
                pass
        except BlockingIOError:
            raise StateError(
                f"another runtime (process {holder(directory)}) is running on {directory}; stop it first"
            ) from None
        except OSError as error:
            raise StateError(
                f"cannot use {directory} for state: {error.strerror}; name another with --state"
            ) from None
        yield directory
