"""Work that clients ask for, and that must not crowd out the plant's own."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Final

from starlette.exceptions import HTTPException

MOST_WAITING: Final = 32


class RequestQueue:
    """One request at a time, with a bounded queue."""

    def __init__(self, what: str, most: int = MOST_WAITING) -> None:
        self._what, self._most = what, most
        self._lock, self._count = asyncio.Lock(), 0

    @contextlib.asynccontextmanager
    async def take(self) -> AsyncIterator[None]:
        """Raises HTTPException."""
        if self._count > self._most:
            raise HTTPException(503, f"too many are reading {self._what}; try again", {"Retry-After": "5"})
        self._count += 1
        try:
            async with self._lock:
                yield
        finally:
            self._count -= 1
