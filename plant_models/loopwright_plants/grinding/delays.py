"""Conveyors and pipes, as plug flow. They conserve mass whatever the steps."""

from collections import deque
from typing import Final

from loopwright_plants.grinding.streams import HOUR, Array, Ore, Stream, check_ore, not_negative

_MOST_PARCELS: Final = 200


class _Parcels:
    """A full queue, measured in seconds or in m³. Each parcel has its size, and its contents per unit."""

    def __init__(self, capacity: float, contents: Array) -> None:
        self._capacity = capacity
        self._queue = deque([(capacity, contents)])

    def total(self) -> Array:
        return sum((size * contents for size, contents in self._queue), 0 * self._queue[0][1])

    def push(self, amount: float, contents: Array) -> Array:
        """Gives the mean contents of the same amount, which leaves at the far end."""
        queue, capacity = self._queue, self._capacity
        if amount >= capacity:
            share = capacity / amount if amount else 0.0
            leaving = self.total() / (amount or 1) + (1 - share) * contents
            self._queue = deque([(capacity, contents)])
            return leaving
        if not amount:
            return queue[0][1]
        size, last = queue[-1]
        if size < capacity / _MOST_PARCELS:  # which bounds the queue under tiny steps or a trickle
            queue[-1] = size + amount, (size * last + amount * contents) / (size + amount)
        else:
            queue.append((amount, contents))
        leaving, wanted = 0 * contents, amount
        while queue[0][0] <= wanted and len(queue) > 1:
            size, first = queue.popleft()
            leaving, wanted = leaving + size / amount * first, wanted - size
        size, first = queue[0]
        queue[0] = size - wanted, first
        return leaving + wanted / amount * first


class FixedDelay:
    """A conveyor: the whole stream arrives `delay` seconds later. It starts empty."""

    def __init__(self, ore: Ore, delay: float) -> None:
        not_negative("fixed delay", delay=delay)
        self._ore, self._delay = ore, delay
        self.settle(ore.water(0))

    @property
    def contents(self) -> Stream:
        """What it holds, in t and m³."""
        return Stream(self._ore, self._parcels.total() / HOUR)

    def settle(self, feed: Stream) -> Stream:
        check_ore("fixed delay", self._ore, feed)
        self._parcels = _Parcels(self._delay, feed.parts)
        return feed

    def step(self, feed: Stream, dt: float) -> Stream:
        """Gives the mean of what leaves during `dt`."""
        check_ore("fixed delay", self._ore, feed)
        not_negative("fixed delay", dt=dt)
        return Stream(self._ore, self._parcels.push(dt, feed.parts)) if self._delay else feed


class VariableDelay:
    """A full pipe of `volume` m³. A change of flow passes at once, and one of composition travels through it.

    It starts full of water.
    """

    def __init__(self, ore: Ore, volume: float) -> None:
        not_negative("variable delay", volume=volume)
        self._ore, self._volume = ore, volume
        self.settle(ore.water(1))

    @property
    def contents(self) -> Stream:
        """What it holds, in t and m³."""
        return Stream(self._ore, self._parcels.total())

    def settle(self, feed: Stream) -> Stream:
        check_ore("variable delay", self._ore, feed)
        if feed.flow:
            self._parcels = _Parcels(self._volume, feed.parts / feed.flow)
        return feed

    def step(self, feed: Stream, dt: float) -> Stream:
        """Gives the mean of what leaves during `dt`."""
        check_ore("variable delay", self._ore, feed)
        not_negative("variable delay", dt=dt)
        if not feed.flow:
            return feed
        return Stream(
            self._ore, feed.flow * self._parcels.push(feed.flow * dt / HOUR, feed.parts / feed.flow)
        )
