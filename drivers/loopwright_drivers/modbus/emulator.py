"""An emulated unit: registers that are filled from, and passed on to, a simulated plant."""

from collections import deque
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Final

from loopwright.core.device import Bench, VirtualBench
from loopwright.core.signals import BAD
from loopwright_drivers.modbus.answer import answer, refuse
from loopwright_drivers.modbus.link import NoReply, Request
from loopwright_drivers.modbus.points import Point
from loopwright_drivers.modbus.protocol import ILLEGAL_ADDRESS, ExceptionReply, Table

Place = tuple[int, int]
"""The function that reads a table, and an address."""
Source = Callable[[], float | bool | None]
Sink = Callable[[float | bool], None]
_MOST_PLANS: Final = 256


class EmulatedUnit:
    """It may stand for several devices of the plant file. Only the addresses that they use exist."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.devices: list[str] = []
        self.gates: list[Callable[[Table, int], None]] = []
        """Each sees the table and first address of every request, and may raise ExceptionReply."""
        self.write_gates: list[Callable[[dict[Place, int]], None]] = []
        """Each sees the words of every write before they are stored. It may change them, or refuse."""
        self.unreadable: set[Place] = set()
        self.answers_after = 0.0
        self.on_request: list[Callable[[], None]] = []
        self.on_power_loss: list[Callable[[], None]] = []
        self._earlier: dict[Place, deque[tuple[int, int]]] = {}  # until when reads show which old word
        self._words: dict[Place, int] = {}
        self._sources: dict[Place, list[tuple[Point, Source]]] = {}
        self._sinks: dict[Place, list[tuple[Point, Sink]]] = {}
        self._plans: dict[tuple[Table, int, int], tuple[list[Place], list[tuple[Point, Source]]]] = {}

    def serve(self, point: Point, source: Source) -> None:
        """Fill a point whenever it is read. None stands for a broken wire."""
        for place in self._create(point):
            self._sources.setdefault(place, []).append((point, source))

    def accept(self, point: Point, sink: Sink = lambda value: None) -> None:
        """Let a point be written, and pass on each value."""
        for place in self._create(point):
            self._sinks.setdefault(place, []).append((point, sink))

    def pad(self, table: Table, addresses: Iterable[int]) -> None:
        """Let unused addresses be read."""
        for address in addresses:
            self._words.setdefault((table.value, address), 0)

    def is_written(self, point: Point) -> bool:
        return any(
            point.mask & other.mask for place in point.places for other, _ in self._sinks.get(place, ())
        )

    def put(self, point: Point, value: float | bool | None) -> None:
        words = point.encode_failure() if value is None else point.encode(value)
        for place, word in zip(point.places, words, strict=True):
            self._words[place] = self._words.get(place, 0) & ~point.mask | word & point.mask

    def get(self, point: Point) -> float | bool | None:
        value, quality = point.decode([self._words[place] for place in point.places])
        return None if quality is BAD else value

    def shown(self, point: Point) -> float | bool | None:
        """As `get`, but as a read would find it."""
        value, quality = point.decode([self._shown(place) for place in point.places])
        return None if quality is BAD else value

    def show_until(self, place: Place, time_ns: int) -> None:
        """Reads go on showing the word that is there now until that time."""
        self._shown(place)  # or the words would pile up where nothing reads them
        self._earlier.setdefault(place, deque()).append((time_ns, self._words[place]))

    def _shown(self, place: Place) -> int:
        earlier = self._earlier.get(place)
        while earlier and earlier[0][0] <= self.bench.clock_ns():
            earlier.popleft()
        return earlier[0][1] if earlier else self._words[place]

    def lose_power(self) -> None:
        self._words.update(dict.fromkeys(self._sinks, 0))
        self._earlier.clear()
        for reset in self.on_power_loss:
            reset()

    @property
    def is_silent(self) -> bool:
        return any(self.bench.fault(device).silent for device in self.devices)

    def _create(self, point: Point) -> Sequence[Place]:
        self._plans.clear()
        self.pad(point.table, (address for _, address in point.places))
        return point.places

    def respond(self, pdu: bytes) -> tuple[bytes | None, float]:
        """The reply, if any, and the seconds for which to hold it back."""
        self.bench.catch_up()
        delay = self.answers_after
        for device in self.devices:
            fault = self.bench.fault(device)
            delay = max(delay, fault.slow)
            if fault.silent or fault.exception:
                return None if fault.silent else refuse(pdu, fault.exception or 0), delay
        for note in self.on_request:
            note()
        return answer(self, pdu), delay

    def _places(self, table: Table, address: int, count: int, existing: Container[Place]) -> list[Place]:
        function = table.value
        places = [(function, one) for one in range(address, address + count)]
        for place in places:
            if place not in existing:
                raise ExceptionReply(ILLEGAL_ADDRESS)
        return places

    def read(self, table: Table, address: int, count: int) -> Sequence[int]:
        if (plan := self._plans.get((table, address, count))) is None:
            places = self._places(table, address, count, self._words)
            if not self.unreadable.isdisjoint(places):
                raise ExceptionReply(ILLEGAL_ADDRESS)
            sources = dict.fromkeys(pair for place in places for pair in self._sources.get(place, ()))
            if len(self._plans) >= _MOST_PLANS:
                self._plans.clear()
            # An input on an output's own bits reads that output back.
            plan = self._plans[table, address, count] = (
                places,
                [one for one in sources if not self.is_written(one[0])],
            )
        for gate in self.gates:
            gate(table, address)
        for point, source in plan[1]:
            self.put(point, source())
        if self._earlier:
            return [self._shown(place) for place in plan[0]]
        return [self._words[place] for place in plan[0]]

    def write(self, table: Table, address: int, values: Sequence[int]) -> None:
        words = dict(zip(self._places(table, address, len(values), self._sinks), values, strict=True))
        for gate in self.gates:
            gate(table, address)
        for write_gate in self.write_gates:
            write_gate(words)
        self.store(table, address, list(words.values()))

    def store(self, table: Table, address: int, values: Sequence[int]) -> None:
        """Change registers as a write does, but from within the device."""
        places = [(table.value, address + offset) for offset in range(len(values))]
        self._words.update(zip(places, values, strict=True))
        for point, sink in dict.fromkeys(pair for place in places for pair in self._sinks[place]):
            if (value := self.get(point)) is not None:
                sink(value)


def sensed(bench: Bench, tag: str) -> float | bool | None:
    value, quality = bench.read(tag)
    return None if quality is BAD else value


class DirectLink:
    """A link straight to an emulated unit, in virtual time."""

    connections = 1
    breaks = 0

    def __init__(self, unit: EmulatedUnit, bench: VirtualBench) -> None:
        self._unit, self._bench = unit, bench

    def doubt(self, unit: int) -> None:
        self.breaks += 1

    async def exchange(self, request: Request) -> tuple[bytes, float]:
        reply, delay = self._unit.respond(request.pdu)
        if reply is None or delay >= request.timeout:
            await self._bench.wait(request.timeout)
            raise NoReply(request)
        if delay:
            await self._bench.wait(delay)
        return reply, delay
