"""The state directory. One runtime holds it at a time, and a simulation never shares one with the plant."""

import contextlib
import fcntl
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path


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


@contextlib.contextmanager
def hold(directory: Path | None, plant: str, simulation: bool) -> Iterator[Path]:
    """Lock the directory. The kernel lets go when the process ends, however it ends."""
    with contextlib.ExitStack() as stack:
        if directory is None and simulation:
            directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="loopwright-sim-")))
        directory = directory or default_directory(plant)
        use, marker = "a simulation" if simulation else "the plant", directory / "use"
        try:
            directory.mkdir(mode=0o750, parents=True, exist_ok=True)
            lock = stack.enter_context((directory / "lock").open("a", encoding="utf-8"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            earlier = marker.read_text(encoding="utf-8", errors="replace").strip() if marker.exists() else ""
            if earlier not in ("", use):
                raise StateError(f"{directory} holds the state of {earlier}; give {use} another with --state")
            if not earlier:
                marker.write_text(use + "\n", encoding="utf-8")
            lock.truncate(0)
            print(os.getpid(), file=lock, flush=True)
        except BlockingIOError:
            raise StateError(
                f"another runtime (process {holder(directory)}) is running on {directory}; stop it first"
            ) from None
        except OSError as error:
            raise StateError(
                f"cannot use {directory} for state: {error.strerror}; name another with --state"
            ) from None
        yield directory
