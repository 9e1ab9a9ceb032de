"""The reply to an applied command. It is held until the devices have confirmed or failed its writes."""

import asyncio
from collections.abc import Callable, Collection, Iterable
from typing import Any, Final, NamedTuple

from loopwright.core import clock
from loopwright.engine.io.poller import Poller
from loopwright.engine.scan.effects import Effects
from loopwright.processes.control.store_feed import StoreFeed

_MOST_HELD: Final = 256


class Reply(NamedTuple):
    request: int
    expires: float
    who: str
    body: dict[str, Any]
    effects: Effects


class Replies:
    """The command itself is stored at once. Only its reply is held."""

    def __init__(self, store_feed: StoreFeed) -> None:
        self._store_feed = store_feed
        self.pollers: Callable[[], Iterable[Poller]] = tuple
        self._held: dict[asyncio.Task[None], tuple[Reply, set[str]]] = {}

    def send(self, reply: Reply) -> None:
        """Call it once the scan's outputs have been given to the pollers."""
        pollers = self.pollers() if reply.effects.writes else ()
        awaited = {one: tags for one in pollers if (tags := one.unconfirmed(reply.effects.writes))}
        unconfirmed = {tag for tags in awaited.values() for tag in tags}
        if not awaited or len(self._held) >= _MOST_HELD:
            self._answer(reply, unconfirmed)
            return
        task = asyncio.create_task(self._hold(reply, awaited, unconfirmed))
        self._held[task] = reply, unconfirmed
        task.add_done_callback(self._release)

    async def _hold(self, reply: Reply, awaited: dict[Poller, set[str]], unconfirmed: set[str]) -> None:
        async def confirm(poller: Poller, tags: set[str]) -> None:
            unconfirmed.difference_update(await poller.confirm(tags, reply.expires - clock.monotonic()))

        await asyncio.gather(*(confirm(*item) for item in awaited.items()))

    def _release(self, task: "asyncio.Task[None]") -> None:
        if task in self._held:
            self._answer(*self._held.pop(task))
            self._store_feed.flush(clock.monotonic())

    def _answer(self, reply: Reply, unconfirmed: Collection[str]) -> None:
        """A reply that is stored is in the journal word for word, so a wait gets a line of its own."""
        body, (words, reasons) = reply.body, reply.effects.waits(unconfirmed)
        if reasons:
            message = f"{body['message']}; it waits, because {words}"
            body = body | {"message": message, "waits": [one.as_json() for one in reasons]}
            self._store_feed.note_command(reply.who, message, "warning")
        self._store_feed.answer(reply.request, body)

    def release_all(self) -> None:
        """The run is ending, so say what is known now."""
        for task in list(self._held):
            task.cancel()
            self._release(task)

    def forget(self) -> None:
        """Those who asked have gone, and their request numbers will be used again."""
        held, self._held = self._held, {}
        for task in held:
            task.cancel()
