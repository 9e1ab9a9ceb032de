"""The registers of `modbus` devices, served from a simulated plant."""

from collections.abc import Iterable, Sequence

from loopwright.core.device import Bench
from loopwright.core.signals import BAD
from loopwright_drivers.modbus.points import Point
from loopwright_drivers.modbus.protocol import ILLEGAL_ADDRESS, ExceptionReply, Table

Place = tuple[Table, int]


class EmulatedUnit:
    """One unit, which may stand for several devices of the plant file. Only their addresses exist."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._words: dict[Place, int] = {}
        self._inputs: dict[Place, list[Point]] = {}
        self._outputs: dict[Place, list[Point]] = {}

    def add(self, inputs: Iterable[Point], outputs: Sequence[Point], bridged: Iterable[Place]) -> None:
        """`bridged` are the unused addresses that the device's reads may cover."""
        for points, index in ((inputs, self._inputs), (outputs, self._outputs)):
            for point in points:
                for place in _places(point):
                    index.setdefault(place, []).append(point)
        for place in (*self._inputs, *self._outputs, *bridged):
            self._words.setdefault(place, 0)
        for point in outputs:
            self._store(point, point.encode(self._bench.read(point.name).value))

    def read(self, table: Table, address: int, count: int) -> Sequence[int]:
        places = [(table, address + offset) for offset in range(count)]
        if not all(place in self._words for place in places):
            raise ExceptionReply(ILLEGAL_ADDRESS)
        self._bench.catch_up()
        for point in _touched(self._inputs, places):
            # An input on an output's own bits reads that output back.
            if any(point.mask & output.mask for output in _touched(self._outputs, _places(point))):
                continue
            value, quality = self._bench.read(point.name)
            words = point.encode_failure() if quality is BAD else point.encode(value)
            if words is not None:
                self._store(point, words)
        return [self._words[place] for place in places]

    def write(self, table: Table, address: int, values: Sequence[int]) -> None:
        places = [(table, address + offset) for offset in range(len(values))]
        if not all(place in self._outputs for place in places):
            raise ExceptionReply(ILLEGAL_ADDRESS)
        self._bench.catch_up()
        self._words.update(zip(places, values, strict=True))
        for point in _touched(self._outputs, places):
            value, quality = point.decode([self._words[place] for place in _places(point)])
            if quality is not BAD:
                self._bench.write(point.name, value)

    def _store(self, point: Point, words: Sequence[int]) -> None:
        for place, word in zip(_places(point), words, strict=True):
            self._words[place] = self._words[place] & ~point.mask | word


def _places(point: Point) -> list[Place]:
    return [(point.table, point.address + offset) for offset in range(point.words)]


def _touched(index: dict[Place, list[Point]], places: Iterable[Place]) -> Iterable[Point]:
    return dict.fromkeys(point for place in places for point in index.get(place, ()))
