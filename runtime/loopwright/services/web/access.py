"""Who is asking: sessions, tokens and the throttling of logins."""

import asyncio
import contextlib
import hmac
import json
import math
import time
from pathlib import Path
from typing import Final, NamedTuple

from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection

from loopwright.services.web.users import Users, digest, new_secret, password_fits, write_privately
from loopwright.storage.directory import StateError

SESSION_LASTS: Final = 30 * 86400
_MOST_SESSIONS: Final = 20  # of one user
_FREE_ATTEMPTS: Final = 5
_LONGEST_WAIT: Final = 300.0
_FORGIVEN_AFTER: Final = 3600.0
_MOST_CLIENTS: Final = 4096
_MOST_WAITING: Final = 8


class Caller(NamedTuple):
    name: str
    role: str
    logged_in: bool = True


class _Session(NamedTuple):
    name: str
    password: str
    """A digest of the user's hash, so that a new password ends it."""
    ends: float


def client_of(connection: HTTPConnection) -> str:
    return connection.client.host if connection.client else "unknown"


class Access:
    """Sessions are kept on the disk, so that a restart of the plant logs no control room out."""

    def __init__(self, directory: Path, *, is_private: bool) -> None:
        self._users, self._is_private = Users(directory), is_private
        self._path = directory / "sessions.json"
        self._sessions: dict[str, _Session] = {}
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            stored = json.loads(self._path.read_bytes())["sessions"].items()
            self._sessions = {
                key: _Session(str(name), str(hashed), float(ends)) for key, (name, hashed, ends) in stored
            }
        self._failures: dict[str, tuple[int, float]] = {}  # for each client, how many and when the last
        self._hashing, self._saving, self._waiting = asyncio.Lock(), asyncio.Lock(), 0

    @staticmethod
    def cookie(connection: HTTPConnection) -> str:
        """Browsers share cookies between the ports of a host."""
        return f"loopwright-{connection.scope['server'][1]}"

    def _session_key(self, connection: HTTPConnection) -> str:
        return digest(connection.cookies.get(self.cookie(connection), ""))

    def caller(self, connection: HTTPConnection) -> Caller:
        """Raises HTTPException."""
        try:
            users = self._users.all()
        except StateError:
            raise HTTPException(503, "the file of users cannot be read, so nobody is let in") from None
        if not users and self._is_private:
            return Caller("web", "engineer", logged_in=False)
        kind, _, token = connection.headers.get("authorization", "").partition(" ")
        if kind.lower() == "bearer":
            for name, user in users.items():
                if hmac.compare_digest(user.token, digest(token.strip())):
                    return Caller(name, user.role)
        elif session := self._sessions.get(self._session_key(connection)):
            known = users.get(session.name)
            if known and digest(known.password) == session.password and time.time() < session.ends:
                return Caller(session.name, known.role)
        raise HTTPException(401, "log in first, or send a token", {"WWW-Authenticate": "Bearer"})

    async def log_in(self, client: str, name: str, password: str) -> str | None:
        """Gives the secret of a new session, or None for a wrong name or password. Raises HTTPException."""
        if self._waiting >= _MOST_WAITING:
            raise HTTPException(429, "too many are logging in at once; try again", {"Retry-After": "2"})
        self._count_attempt(client)
        self._waiting += 1
        try:
            async with self._hashing:  # each takes 64 MB
                user = self._users.all().get(name)
                if not await asyncio.to_thread(password_fits, user, password) or user is None:
                    return None
        except StateError:
            return None
        finally:
            self._waiting -= 1
        # Only this attempt is forgiven, or one account's password would buy endless guesses at another's.
        count, last = self._failures.get(client, (1, 0.0))
        self._failures[client] = count - 1, last if count <= _FREE_ATTEMPTS else last - _LONGEST_WAIT
        for key in [key for key, one in self._sessions.items() if one.name == name][: 1 - _MOST_SESSIONS]:
            del self._sessions[key]
        secret = new_secret()
        self._sessions[digest(secret)] = _Session(name, digest(user.password), time.time() + SESSION_LASTS)
        await self._save()
        return secret

    def _count_attempt(self, client: str) -> None:
        now = time.monotonic()
        count, last = self._failures.get(client, (0, now))
        count = 0 if now - last > _FORGIVEN_AFTER else count
        if count >= _FREE_ATTEMPTS:
            wait = math.ceil(last + min(2.0 ** min(count - _FREE_ATTEMPTS + 1, 20), _LONGEST_WAIT) - now)
            if wait > 0:
                raise HTTPException(
                    429, f"too many wrong passwords; wait {wait} s", {"Retry-After": str(wait)}
                )
        self._failures.pop(client, None)
        self._failures[client] = count + 1, now
        if len(self._failures) > _MOST_CLIENTS:
            del self._failures[next(iter(self._failures))]

    async def log_out(self, connection: HTTPConnection) -> None:
        if self._sessions.pop(self._session_key(connection), None):
            await self._save()

    async def _save(self) -> None:
        async with self._saving:
            self._sessions = {key: one for key, one in self._sessions.items() if one.ends > time.time()}
            try:
                await asyncio.to_thread(write_privately, self._path, {"sessions": dict(self._sessions)})
            except OSError:  # on a full disk, a session that was ended must not come back
                with contextlib.suppress(OSError):
                    self._path.unlink()
