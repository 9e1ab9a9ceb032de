"""A plant file and the files that it names, so that it can be loaded again without the disk."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple


class Source(NamedTuple):
    file: str
    text: str
    files: Mapping[str, str]
    """The text of each profile, mimic and Python file, under the name that the plant file gives it."""
    without: Sequence[str] = ()
    """The sections that were left out."""


class Files:
    """Reads from `folder`, or only from `given`, and remembers what was read."""

    def __init__(self, folder: Path, given: Mapping[str, str] | None = None) -> None:
        self.folder, self._given = folder, given
        self.read: dict[str, str] = {}

    def has(self, name: str, path: Path) -> bool:
        try:
            return path.is_file() if self._given is None else name in self._given
        except (OSError, ValueError):
            return False

    def text(self, name: str, from_disk: Callable[[], str]) -> str:
        if name not in self.read:
            self.read[name] = from_disk() if self._given is None else self._given[name]
        return self.read[name]
