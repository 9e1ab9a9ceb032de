"""What a check gives."""

from pathlib import Path
from typing import Literal, NamedTuple


class Finding(NamedTuple):
    check: str
    status: Literal["ok", "warning", "problem"]
    """With a problem, the plant cannot run here as its file asks."""
    message: str
    remedy: str | None = None


def setting(path: Path) -> str:
    """The text of a file of the kernel's, or nothing where this kernel has no such file."""
    try:
        return path.read_text(encoding="utf-8", errors="replace").strip()
    except OSError:
        return ""
