"""Asking a running plant over its command socket."""

import json
import socket
from pathlib import Path
from typing import Any, Final

from loopwright.storage.directory import StateError, holder, socket_path

_PATIENCE: Final = 150.0
_LONGEST_ANSWER: Final = 1 << 26


class Client:
    """Its methods raise StateError, with the cause and the remedy."""

    def __init__(self, directory: Path) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(_PATIENCE)
        try:
            with socket_path(directory) as path:
                self._socket.connect(path)
        except OSError as error:
            self._socket.close()
            if isinstance(error, PermissionError):
                raise StateError(f"only the owner and the group of {directory} may operate it") from None
            if holder(directory):
                raise StateError(
                    f"the plant on {directory} is running, but not yet taking commands; try again"
                ) from None
            raise StateError(f"no plant is running on {directory}") from None
        self._lines = self._socket.makefile("rb")

    def ask(self, body: dict[str, Any]) -> dict[str, Any]:
        try:
            self._socket.sendall(json.dumps(body).encode() + b"\n")
            answer: dict[str, Any] = json.loads(self._lines.readline(_LONGEST_ANSWER))
        except (OSError, ValueError):
            raise StateError(
                "the plant did not answer, so whether it was applied is not known; see status"
            ) from None
        return answer

    def close(self) -> None:
        self._lines.close()
        self._socket.close()
