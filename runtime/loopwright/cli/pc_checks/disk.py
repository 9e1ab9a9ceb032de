"""The disk under the state directory."""

import contextlib
import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from loopwright.cli.pc_checks.finding import Finding, setting
from loopwright.plantfile.sections import Records
from loopwright.storage.archive import ARCHIVE

_VOLATILE: Final = ("tmpfs", "ramfs")
_REMOTE: Final = ("nfs", "nfs4", "cifs", "smb3", "9p", "vboxsf", "fuse.sshfs")
_FOR_THE_STORE: Final = 100_000_000
_SLOW_WRITE: Final = 0.25  # a commit takes several, and the store is distrusted after a second
_TRIAL_WRITES: Final = 5
_ELSEWHERE: Final = "keep the state on a local disk, with --state"


def disk(root: Path, directory: Path, records: Records) -> Iterator[Finding]:
    directory = Path(os.path.realpath(directory))
    existing = next(path for path in (directory, *directory.parents) if os.path.exists(path))
    kind = _file_system(root, existing)
    if kind in _VOLATILE:
        message = f"{directory} is in memory ({kind}), so a power cut would lose every latched trip"
        yield Finding("disk", "problem", message, _ELSEWHERE)
    elif kind in _REMOTE:
        message = f"{directory} is on a network file system ({kind}), whose locks cannot be trusted"
        yield Finding("disk", "problem", message, _ELSEWHERE)

    free, needed = (
        shutil.disk_usage(existing).free,
        records.history_size + records.flight_size + _FOR_THE_STORE,
    )
    with contextlib.suppress(OSError):
        needed = max(needed - (directory / ARCHIVE.name).stat().st_size, _FOR_THE_STORE)
    room = f"{directory} has {free / 1e6:,.0f} MB free, and the records may take {needed / 1e6:,.0f} MB more"
    if free < needed:
        remedy = "make room, or lower records.history_size and records.flight_size"
        yield Finding("disk", "problem" if free < _FOR_THE_STORE else "warning", room, remedy)
    else:
        yield Finding("disk", "ok", room)

    try:
        yield judge_write(_slowest_write(existing))
    except OSError as error:
        remedy = "the systemd unit makes its own; for a run by hand, name another directory with --state"
        message = f"this user cannot write in {existing} ({error.strerror}), so the disk was not timed"
        yield Finding("disk", "warning", message, remedy)


def judge_write(seconds: float) -> Finding:
    message = f"the slowest of {_TRIAL_WRITES} writes reached the disk in {seconds * 1e3:.1f} ms"
    if seconds > _SLOW_WRITE:
        return Finding("disk", "warning", f"{message}; each command waits for that", "use a solid-state disk")
    return Finding("disk", "ok", message)


def _file_system(root: Path, path: Path) -> str:
    """That of the deepest mount above the path, and of several there, the last."""
    kind, depth = "", 0
    for line in setting(root / "proc/mounts").splitlines():
        _, place, its_kind, *_ = line.split()
        point = Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), place))
        if path.is_relative_to(point) and len(point.parts) >= depth:
            kind, depth = its_kind, len(point.parts)
    return kind


def _slowest_write(folder: Path) -> float:
    times = []
    with tempfile.TemporaryFile(dir=folder, buffering=0) as stream:
        for _ in range(_TRIAL_WRITES):
            started = time.monotonic()
            stream.write(bytes(4096))
            os.fsync(stream.fileno())
            times.append(time.monotonic() - started)
    return max(times)
