"""Reads and writes a set of points. It is the whole driver of most devices, and part of the others'."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

from loopwright.core.device import DeviceError, Driver, Failure, Reading
from loopwright.core.signals import BAD, GOOD
from loopwright_drivers.modbus import protocol
from loopwright_drivers.modbus.client import Client
from loopwright_drivers.modbus.config import LinkedConfig
from loopwright_drivers.modbus.output_record import OutputRecord
from loopwright_drivers.modbus.points import WHOLE_WORD, Point, Span, merge
from loopwright_drivers.modbus.protocol import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    ExceptionReply,
)
from loopwright_drivers.modbus.recent_bits import RecentBits

_LASTING: Final = (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE)
Refusals = dict[str, tuple[int, str]]


class Guard(NamedTuple):
    """A setting of the device on which the meaning of some points depends. It is read with them."""

    point: Point
    allowed: Sequence[float]
    meaning: str
    guarded: Collection[str]


class Driven(NamedTuple):
    """An output."""

    point: Point
    readback: Point | None
    on_change: bool = False
    watched: bool = False
    """It is read back at each poll, which gives two more channels: the value, and whether it mismatches."""
    tolerance: float = 0.0


@dataclass
class RegisterMap:
    inputs: list[Point] = field(default_factory=list)
    outputs: list[Driven] = field(default_factory=list)
    guards: list[Guard] = field(default_factory=list)

    def reads(self, config: LinkedConfig) -> list[Span]:
        """The requests of one poll."""
        watched = [one.readback for one in self.outputs if one.watched and one.readback]
        return merge_reads([*self.inputs, *watched, *(guard.point for guard in self.guards)], config)


def merge_reads(points: Iterable[Point], config: LinkedConfig) -> list[Span]:
    return merge(points, config.max_gap, config.max_registers, config.max_bits)


def merge_writes(points: Iterable[Point], config: LinkedConfig) -> list[Span]:
    if config.write_function == "single":
        return merge(points, 0, 1, 1)
    registers, bits = protocol.MAX_WRITE_REGISTERS, protocol.MAX_WRITE_BITS
    return merge(points, 0, min(config.max_registers, registers), min(config.max_bits, bits))


class RegistersDriver(Driver):
    def __init__(self, config: LinkedConfig, registers: RegisterMap, client: Client) -> None:
        self._config, self._map, self._client = config, registers, client
        self._reads = registers.reads(config)
        self._read_backs = merge_reads((one.readback for one in registers.outputs if one.readback), config)
        self._outputs = {one.point.name: one for one in registers.outputs}
        self._last_written: tuple[list[str], list[Span]] = ([], [])
        self._records = {
            tag: OutputRecord(one.tolerance, one.on_change)
            for tag, one in self._outputs.items()
            if one.on_change or (one.watched and one.readback)
        }
        self._clock: Callable[[], int] = lambda: 0
        self._readable: set[str] = set()  # each has been read back at some time
        self._recent_bits = RecentBits()
        self._breaks_seen = self._upsets_seen = 0
        self._in_doubt = False

    @property
    def answers(self) -> int:
        return self._client.answers

    @property
    def interrupted(self) -> bool:
        return self._in_doubt or self._client.link.breaks != self._breaks_seen

    @property
    def _upsets(self) -> int:
        return self._client.link.breaks + self._client.failures

    @property
    def pause_before_request(self) -> float:
        return self._config.pause

    def counters(self) -> dict[str, Any]:
        return self._client.counters()

    def use_poller_clock(self, clock: Callable[[], int], stale_ns: int) -> None:
        self._clock, self._recent_bits.stale_ns = clock, stale_ns
        for record in self._records.values():
            record.stale_ns = stale_ns

    def bypass_write_cache(self, tags: Collection[str]) -> None:
        for tag, record in self._records.items():
            if tag in tags:
                record.bypass_cache()

    def repeat_until_read_back(self, tags: Collection[str]) -> None:
        self._recent_bits.safe_tags = tags
        for tag, record in self._records.items():
            record.is_safe_value = tag in tags

    async def read(self) -> Sequence[Reading | Failure]:
        before = {tag: record.expected for tag, record in self._records.items()}
        found, refused = await self._read(self._reads)
        results: dict[str, Reading | Failure] = {
            **found,
            **{name: Failure(why) for name, (_, why) in refused.items()},
        }
        for point, allowed, meaning, guarded in self._map.guards:
            setting = results[point.name]
            if isinstance(setting, Reading) and setting.value not in allowed:
                where = point.table.describe(point.address)
                setting = Failure(
                    f"{where} is {setting.value:g}, not {allowed[0]:g}: {meaning}", definite=True
                )
            if isinstance(setting, Failure):
                results.update(dict.fromkeys(guarded, setting))
        channels = [results[point.name] for point in self._map.inputs]
        for output in self._map.outputs:
            if output.watched and output.readback:
                reading = results[output.readback.name]
                channels += [reading, self._watch(output.point.name, reading, before)]
        return channels

    def _watch(
        self, tag: str, found: Reading | Failure, before: Mapping[str, float | bool | None]
    ) -> Reading | Failure:
        if isinstance(found, Failure):
            self._in_doubt |= tag in self._readable  # a write that is spared would not show the trouble
            return found
        record = self._records[tag]
        if before[tag] is not None and before[tag] == record.expected:  # or a write overtook the read
            self._in_doubt |= record.record_poll(found, self._clock())
        return Reading(record.mismatch, GOOD)

    async def read_back(self) -> Mapping[str, float | bool | Failure]:
        self._breaks_seen, self._in_doubt = self._client.link.breaks, False
        found, refused = await self._read(self._read_backs)
        results: dict[str, float | bool | Failure] = {}
        for tag, output in self._outputs.items():
            name, record = output.readback.name if output.readback else "", self._records.get(tag)
            if name in found and found[name].quality is not BAD:
                value = found[name].value
                self._readable.add(tag)
                results[tag] = record.record_read_back(value, self._clock()) if record else value
                continue
            if record:
                record.record_unreadable()
            # A write-only address, or a NaN, gives nothing to take up from. A busy device may yet, and so
            # may one that is starting up and refuses an address that it used to have.
            if name in refused and (refused[name][0] not in _LASTING or tag in self._readable):
                results[tag] = Failure(refused[name][1])
        return results

    async def verify(self, values: Mapping[str, float | bool]) -> Mapping[str, float | bool | Failure]:
        outputs = [
            (tag, one, one.readback) for tag, one in self._outputs.items() if tag in values and one.readback
        ]
        found, _ = await self._read(merge_reads((point for _, _, point in outputs), self._config))
        readings = ((tag, one, found.get(point.name)) for tag, one, point in outputs)
        return {
            tag: reading.value
            for tag, one, reading in readings
            if reading and reading.quality is not BAD and abs(reading.value - values[tag]) > one.tolerance
        }

    async def _read(self, spans: list[Span]) -> tuple[dict[str, Reading], Refusals]:
        """The readings, and for each point that was refused, the exception code and the story."""
        found, refused = {}, {}
        pending = spans[::-1]
        while pending:
            span = pending.pop()
            try:
                words = await self._client.read(span.table, span.address, span.count)
            except ExceptionReply as refusal:
                if refusal.code in (ILLEGAL_ADDRESS, ILLEGAL_VALUE) and (halves := span.halves()):
                    # One wrong address, or a request too long for the device, must not cost the other tags.
                    # The halves stay apart from now on, so the search is made only once.
                    spans.remove(span)
                    spans += halves
                    pending += halves
                    continue
                why = f"reading {span} (function {span.table.value}): {refusal}"
                refused.update({point.name: (refusal.code, why) for point in span.points})
            else:
                for point in span.points:
                    offset = point.address - span.address
                    found[point.name] = point.decode(words[offset : offset + point.words])
        return found, refused

    async def write_last(self, values: Mapping[str, float | bool]) -> Mapping[str, Failure]:
        """Nothing is spared as unchanged, and one request that is not answered does not hold up the rest."""
        failures: dict[str, Failure] = {}
        for span in merge_writes((self._outputs[tag].point for tag in values), self._config):
            try:
                failures |= await self._write([span], values)
            except DeviceError as error:
                failures |= {point.name: Failure(str(error)) for point in span.points}
        return failures

    async def write(self, values: Mapping[str, float | bool]) -> Mapping[str, Failure]:
        due, recorded = self._begin_writes(values) if self._records else (list(values), {})
        if self._last_written[0] != due:
            self._last_written = (due, merge_writes((self._outputs[tag].point for tag in due), self._config))
        failures = await self._write(self._last_written[1], values)
        for tag, value in recorded.items():
            if tag not in failures:
                self._records[tag].end_write(value, self._clock())
        return failures

    def _begin_writes(self, values: Mapping[str, float | bool]) -> tuple[list[str], dict[str, float | bool]]:
        """The tags that must be sent; and for those with a record, the value as the device will hold it."""
        self._allow_for_lost_contact()
        due, recorded, now_ns = [], {}, self._clock()
        for tag, value in values.items():
            if record := self._records.get(tag):
                point = self._outputs[tag].point
                held = point.decode(point.encode(value)).value
                if not record.begin_write(held, now_ns):
                    continue
                recorded[tag] = held
            due.append(tag)
        return due, recorded

    def _allow_for_lost_contact(self) -> None:
        """The device may have been reset, and a trip value is written with no read-back first."""
        if self._upsets != self._upsets_seen:
            self._upsets_seen = self._upsets
            for tag, record in self._records.items():
                record.end_back_off()
                if not self._outputs[tag].readback:
                    record.bypass_cache()

    async def _write(self, spans: Iterable[Span], values: Mapping[str, float | bool]) -> dict[str, Failure]:
        failures: dict[str, Failure] = {}
        pending = list(spans)
        for span in pending:
            try:
                await self._write_span(span, values)
            except ExceptionReply as refusal:
                self._in_doubt |= refusal.code not in _LASTING  # it may be starting up, or have failed safe
                # One refused address must not keep its neighbours from their values.
                if halves := span.halves():
                    pending += halves
                else:
                    failure = Failure(f"writing {span} (function {self._function(span)}): {refusal}")
                    failures.update((point.name, failure) for point in span.points)
        return failures

    async def _put(self, point: Point, value: float) -> None:
        """Write one point that is no output. Raises ExceptionReply if that is refused."""
        await self._write_span(Span(point.table, point.address, point.words, [point]), {point.name: value})

    async def _write_span(self, span: Span, values: Mapping[str, float | bool]) -> None:
        words, owned = [0] * span.count, [0] * span.count
        for point in span.points:
            for offset, word in enumerate(point.encode(values[point.name]), point.address - span.address):
                words[offset] |= word & point.mask
                owned[offset] |= point.mask
        if is_shared := any(mask != WHOLE_WORD for mask in owned):
            # The other bits of these registers are somebody else's, and must be written back as they are.
            present = await self._client.read(span.table, span.address, span.count)
            present = self._recent_bits.correct(span.address, present, self._clock(), self._upsets)
            words = [word | (old & ~mask) for word, old, mask in zip(words, present, owned, strict=True)]
        await self._client.write(span.table, span.address, words, single=self._function(span) <= 6)
        for point in span.points if is_shared else ():
            word = words[point.address - span.address]
            self._recent_bits.record_write(point, word, self._clock(), self._upsets)

    def _function(self, span: Span) -> int:
        single = span.count == 1 and self._config.write_function != "multiple"
        return (5 if single else 15) if span.table.holds_bits else (6 if single else 16)
