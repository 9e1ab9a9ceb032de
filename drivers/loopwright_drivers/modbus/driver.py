"""Reads and writes the tags of one `modbus` device."""

from collections.abc import Mapping, Sequence

from loopwright.core.device import Failure, Reading
from loopwright.core.signals import BAD
from loopwright_drivers.modbus.config import ModbusConfig
from loopwright_drivers.modbus.link import TcpLink
from loopwright_drivers.modbus.points import WHOLE_WORD, Point, Span, merge
from loopwright_drivers.modbus.protocol import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    MAX_WRITE_BITS,
    MAX_WRITE_REGISTERS,
    ExceptionReply,
)

_LASTING = (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE)


class ModbusDriver:
    def __init__(
        self, config: ModbusConfig, inputs: Sequence[Point], outputs: Sequence[Point], link: TcpLink
    ) -> None:
        self._config, self._link = config, link
        self._inputs, self._outputs = inputs, outputs
        limits = (config.max_gap, config.max_registers, config.max_bits)
        self._reads = merge(inputs, *limits)
        self._read_backs = merge((point for point in outputs if config.outputs[point.name].readback), *limits)
        self._last_written: tuple[frozenset[str], list[Span]] = (frozenset(), [])
        self._breaks_seen = 0

    @property
    def interrupted(self) -> bool:
        return self._link.breaks != self._breaks_seen

    async def read(self) -> Sequence[Reading | Failure]:
        found, refused = await self._read(self._reads)
        return [found.get(point.name) or Failure(refused[point.name][1]) for point in self._inputs]

    async def read_back(self) -> Mapping[str, float | bool | Failure]:
        self._breaks_seen = self._link.breaks
        found, refused = await self._read(self._read_backs)
        # An address that is write-only, or holds a NaN, has no value to take up from. A busy device may yet.
        values = {name: value for name, (value, quality) in found.items() if quality is not BAD}
        return values | {name: Failure(why) for name, (code, why) in refused.items() if code not in _LASTING}

    async def _read(self, spans: list[Span]) -> tuple[dict[str, Reading], dict[str, tuple[int, str]]]:
        """The readings, and for each point that was refused, the exception code and the story."""
        found, refused = {}, {}
        pending = spans[::-1]
        while pending:
            span = pending.pop()
            try:
                words = await self._read_span(span)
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

    async def _read_span(self, span: Span) -> Sequence[int]:
        config = self._config
        return await self._link.read(config.unit_id, span.table, span.address, span.count, config.timeout)

    async def write(self, values: Mapping[str, float | bool]) -> Mapping[str, Failure]:
        config = self._config
        if self._last_written[0] != values.keys():
            limits = (min(config.max_registers, MAX_WRITE_REGISTERS), min(config.max_bits, MAX_WRITE_BITS))
            points = (point for point in self._outputs if point.name in values)
            self._last_written = (
                frozenset(values),
                merge(points, 0, *((1, 1) if config.write_function == "single" else limits)),
            )
        failures: dict[str, Failure] = {}
        pending = list(self._last_written[1])
        for span in pending:
            try:
                await self._write_span(span, values)
            except ExceptionReply as refusal:
                # One refused address must not keep its neighbours from their values.
                if halves := span.halves():
                    pending += halves
                else:
                    failure = Failure(f"writing {span}: {refusal}")
                    failures.update((point.name, failure) for point in span.points)
        return failures

    async def _write_span(self, span: Span, values: Mapping[str, float | bool]) -> None:
        config = self._config
        words, owned = [0] * span.count, [0] * span.count
        for point in span.points:
            for offset, word in enumerate(point.encode(values[point.name]), point.address - span.address):
                words[offset] |= word
                owned[offset] |= point.mask
        if any(mask != WHOLE_WORD for mask in owned):
            # The other bits of these registers are somebody else's, and must be written back as they are.
            present = await self._read_span(span)
            words = [word | (old & ~mask) for word, old, mask in zip(words, present, owned, strict=True)]
        single = span.count == 1 and config.write_function != "multiple"
        await self._link.write(config.unit_id, span.table, span.address, words, single, config.timeout)
