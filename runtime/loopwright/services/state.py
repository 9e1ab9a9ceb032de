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

_TEMPORARY: Final = "loopwright-sim-"
_FILES_PATIENCE: Final = 9


class StateError(Exception):
    """The directory cannot be used. The message gives the cause and the remedy."""


def default_directory(plant: str) -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "loopwright" / plant


def holder(directory: Path) -> str | None:
    """The process id of the runtime that holds the directory, if one does."""
    with contextlib.suppress(OSError), (directory / "lock").open(encoding="utf-8") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return lock.read(20).strip() or "unknown"
    return None


def running() -> list[Path]:
    """The directories that this user's runtimes hold, of those that were not named with --state."""
    found = [*default_directory("_").parent.glob("*"), *Path(tempfile.gettempdir()).glob(f"{_TEMPORARY}*")]
    return [directory for directory in sorted(found) if holder(directory)]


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
            marker = stack.enter_context((directory / "use").open("rb"))
            for _ in range(_FILES_PATIENCE * 100):
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(marker, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.01)
        yield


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
        use, marker = "a simulation" if simulation else "the plant", directory / "use"
        try:
            directory.mkdir(mode=0o750, parents=True, exist_ok=True)
            with contextlib.suppress(OSError):  # so that the socket and the files get the directory's group
                directory.chmod(directory.stat().st_mode | stat.S_ISGID)
            lock = stack.enter_context(open(os.open(directory / "lock", os.O_RDWR | os.O_CREAT, 0o640), "rb"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            earlier = marker.read_text(encoding="utf-8", errors="replace").strip() if marker.exists() else ""
            if earlier not in ("", use):
                raise StateError(f"{directory} holds the state of {earlier}; give {use} another with --state")
            if not earlier:
                marker.write_text(use + "\n", encoding="utf-8")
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
