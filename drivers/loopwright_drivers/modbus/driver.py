"""Reads and writes the tags of one `modbus` device."""

from collections.abc import Iterable, Mapping, Sequence

from loopwright.core.device import Failure, Reading
from loopwright.core.signals import BAD
from loopwright_drivers.modbus.config import ModbusConfig
from loopwright_drivers.modbus.link import TcpLink
from loopwright_drivers.modbus.points import WHOLE_WORD, Point, Span, merge
from loopwright_drivers.modbus.protocol import MAX_WRITE_BITS, MAX_WRITE_REGISTERS, ExceptionReply


class ModbusDriver:
    def __init__(self, config: ModbusConfig, inputs: Sequence[Point], outputs: Sequence[Point], link: TcpLink) -> None:
        self._config, self._link = config, link
        self._inputs, self._outputs = inputs, outputs
        limits = (config.max_gap, config.max_registers, config.max_bits)
        self._reads = merge(inputs, *limits)
        self._read_backs = merge((point for point in outputs if config.outputs[point.name].readback), *limits)
        self._last_written: tuple[frozenset[str], list[Span]] = (frozenset(), [])

    async def read(self) -> Sequence[Reading | Failure]:
        found = await self._read(self._reads)
        return [found[point.name] for point in self._inputs]

    async def read_back(self) -> Mapping[str, float | bool | Failure]:
        found = await self._read(self._read_backs)
        # A register that holds no number, such as a NaN, is as good as one that cannot be read.
        return {
            name: result if isinstance(result, Failure) else result.value
            for name, result in found.items()
            if isinstance(result, Failure) or result.quality is not BAD
        }

    async def _read(self, spans: Iterable[Span]) -> dict[str, Reading | Failure]:
        found: dict[str, Reading | Failure] = {}
        for span in spans:
            try:
                words = await self._read_span(span)
            except ExceptionReply as refusal:
                failure = Failure(f"reading {span.table.describe(span.address, span.count)} (function {span.table.value}): {refusal}")
                found.update((point.name, failure) for point in span.points)
            else:
                for point in span.points:
                    offset = point.address - span.address
                    found[point.name] = point.decode(words[offset : offset + point.words])
        return found

    async def _read_span(self, span: Span) -> Sequence[int]:
        config = self._config
        return await self._link.read(config.unit_id, span.table, span.address, span.count, config.timeout)

    async def write(self, values: Mapping[str, float | bool]) -> Mapping[str, Failure]:
        config = self._config
        if self._last_written[0] != values.keys():
            limits = (min(config.max_registers, MAX_WRITE_REGISTERS), min(config.max_bits, MAX_WRITE_BITS))
            points = (point for point in self._outputs if point.name in values)
            self._last_written = (frozenset(values), merge(points, 0, *((1, 1) if config.write_function == "single" else limits)))
        failures: dict[str, Failure] = {}
        pending = list(self._last_written[1])
        for span in pending:
            try:
                await self._write_span(span, values)
            except ExceptionReply as refusal:
                # One refused address must not keep its neighbours from their values.
                parts = merge(span.points, 0, 1, 1)
                if len(parts) > 1:
                    pending += parts
                else:
                    failure = Failure(f"writing {span.table.describe(span.address, span.count)}: {refusal}")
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
