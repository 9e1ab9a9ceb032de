"""Who may log in: a file in the state directory, which holds only hashes of passwords and tokens."""

import contextlib
import fcntl
import hashlib
import json
import re
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Final, NamedTuple

from loopwright.engine.scan.commands import ROLES
from loopwright.storage.directory import StateError, write_whole

FORMAT: Final = 1
SHORTEST_PASSWORD: Final = 8
NAME: Final = re.compile(r"[\w.@-]{1,64}")


class User(NamedTuple):
    role: str
    password: str = ""
    """Its argon2 hash."""
    token: str = ""
    """Its SHA-256. A token is long and random, so it needs no slow hash."""


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def new_secret() -> str:
    return secrets.token_urlsafe(32)


def hash_password(password: str) -> str:
    from argon2 import PasswordHasher

    return PasswordHasher().hash(password.encode(errors="replace"))


def password_fits(user: User | None, password: str) -> bool:
    """It takes as long for a name that does not exist."""
    from argon2 import PasswordHasher, exceptions

    if user is None or not user.password:
        hash_password(password)
        return False
    try:
        return PasswordHasher().verify(user.password, password.encode(errors="replace"))
    except (exceptions.VerificationError, exceptions.InvalidHashError):
        return False


def write_privately(path: Path, content: dict[str, Any]) -> None:
    """It appears whole, and belongs to whoever owns the directory. Raises OSError."""
    write_whole(path, json.dumps({"format": FORMAT} | content, indent=1).encode(), 0o600)


class Users:
    def __init__(self, directory: Path) -> None:
        self.path = directory / "users.json"
        self._version: object = None
        self._users: dict[str, User] = {}

    def all(self) -> dict[str, User]:
        """As the file is now. Raises StateError if it is there and cannot be read."""
        try:
            status = self.path.stat()
            if self._version != (version := (status.st_ino, status.st_mtime_ns, status.st_size)):
                self._users, self._version = self._read(), version
        except FileNotFoundError:
            self._users, self._version = {}, None
        except OSError as error:
            raise StateError(f"cannot read {self.path}: {error.strerror}") from None
        return self._users

    def _read(self) -> dict[str, User]:
        try:
            content = json.loads(self.path.read_bytes())
            if content["format"] > FORMAT:
                raise StateError(f"{self.path} is of a newer Loopwright; upgrade, or name another --state")
            users = {name: User(**keys) for name, keys in content["users"].items()}
            if all(one.role in ROLES and isinstance(one.password + one.token, str) for one in users.values()):
                return users
        except (ValueError, TypeError, KeyError, AttributeError):
            pass
        raise StateError(f"{self.path} is damaged; move it away, and add the users again")

    @contextlib.contextmanager
    def editing(self) -> Iterator[dict[str, User]]:
        """Raises StateError."""
        try:
            self.path.parent.mkdir(mode=0o750, parents=True, exist_ok=True)
            with self.path.with_suffix(".lock").open("a") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                users = dict(self.all())
                yield users
                write_privately(self.path, {"users": {name: one._asdict() for name, one in users.items()}})
        except BlockingIOError:
            raise StateError("another command is changing the users; try again") from None
        except OSError as error:
            raise StateError(f"cannot write {self.path}: {error.strerror}") from None
