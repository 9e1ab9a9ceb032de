"""The assessment of the loops, for the page. A child process makes it, and only while somebody looks."""

import asyncio
import math
import os
import threading
import time
from pathlib import Path
from typing import Any, Final

from loopwright.core.text import describe_failure
from loopwright.processes.channel import Channel, Child, inherited_end
from loopwright.storage.directory import StateError

_LEAST_REST: Final = 10.0
_REST_PER_WORK: Final = 4  # so it takes at most a fifth of one core
_PATIENCE: Final = 900.0


class Assessor:
    def __init__(self, directory: Path) -> None:
        self._directory, self._wanted = directory, asyncio.Event()
        self._latest: dict[str, Any] = {"time": None, "loops": []}

    async def answer(self, request: object) -> dict[str, Any]:
        """The latest, at once."""
        self._wanted.set()
        return self._latest

    async def keep_current(self) -> None:
        while True:
            await self._wanted.wait()
            started, wall = time.monotonic(), time.time()
            try:
                result = await self._make()
            except (OSError, TimeoutError) as error:
                result = {"error": f"its process failed: {error.strerror or 'it took too long'}"}
            self._latest = {"time": wall, "loops": []} | result
            self._wanted.clear()
            await asyncio.sleep(max(_LEAST_REST, _REST_PER_WORK * (time.monotonic() - started)))

    async def _make(self) -> dict[str, Any]:
        results: list[dict[str, Any]] = [{"error": "its process ended early"}]
        child = await Child.spawn(__name__, results.append, None)
        try:
            child.channel.send(self._directory)
            await asyncio.wait_for(child.channel.closed.wait(), _PATIENCE)
        finally:
            await child.end(0)
        return results[-1]


def _assess(directory: Path) -> dict[str, Any]:
    try:
        from loopwright.analysis.assess import assess_loop, ranked
        from loopwright.analysis.loop_history import loops_at, records

        found = records(directory, loops_at(directory, math.inf), None, math.inf)
        os.nice(19)  # not sooner, for the plant's writer waits on whoever reads the archive
        return ranked(map(assess_loop, found))
    except StateError:
        return {"error": "there is no history that can be read yet"}
    except Exception as error:
        return {"error": f"it failed with {describe_failure(error)}"}


async def _main() -> None:
    loop = asyncio.get_running_loop()

    def reply(result: dict[str, Any]) -> None:
        channel.send(result)
        channel.finish()

    def work(directory: Path) -> None:
        loop.call_soon_threadsafe(reply, _assess(directory))

    channel = await Channel.open(
        inherited_end(), lambda one: threading.Thread(target=work, args=[one]).start()
    )
    await channel.closed.wait()
    os._exit(0)


def start() -> None:
    asyncio.run(_main())
