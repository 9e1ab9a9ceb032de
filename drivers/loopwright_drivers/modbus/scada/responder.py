"""Answers the requests of clients: reads from the plant view, and writes as commands."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Final

from loopwright.core.cycles import Cycles
from loopwright.core.service import PlantView
from loopwright.core.signals import Value
from loopwright_drivers.modbus.answer import answer, refuse
from loopwright_drivers.modbus.framing import Frame
from loopwright_drivers.modbus.protocol import BUSY, DEVICE_FAILURE, GATEWAY_NO_ANSWER, ILLEGAL_VALUE, Table
from loopwright_drivers.modbus.scada.config import ServiceConfig
from loopwright_drivers.modbus.scada.mapped import Mapped
from loopwright_drivers.modbus.scada.table import Declined, RegisterMap

RATE: Final = 500.0  # reads a second from one address
WRITE_COST: Final = 10  # in reads
_BURST: Final = 1.0  # seconds' worth
STALE_WRITE: Final = 5.0
_REMARK_EVERY: Final = 600.0
_MOST_REMARKS: Final = 30  # in that time


class Client:
    """What is remembered of one address, because many clients connect anew for each request."""

    def __init__(self, address: str) -> None:
        self.address = address
        self._cycles = Cycles()
        self._busy_until = -math.inf

    def delay(self, cost: int, now: float) -> float:
        """How long a request must wait, to keep within the rate."""
        self._busy_until = max(self._busy_until, now - _BURST) + cost / RATE
        return max(self._busy_until - now, 0.0)

    def repeats(self, values: Mapping[Mapped, Value], now: float) -> list[str]:
        """Take note of a write. Gives the names whose values come from a cycle, not from a decision."""
        return [
            one.name
            for one, value in values.items()
            if self._cycles.is_repeat(one.name, value, now, cyclic=one.entry.cyclic)
        ]


class _Exchange:
    """The unit that one request sees. A write is only noted, because its outcome must be awaited."""

    def __init__(self, registers: RegisterMap, plant_view: PlantView) -> None:
        self._registers, self._plant_view = registers, plant_view
        self.written: tuple[Table, int, Sequence[int]] | None = None
        self.complaint = ""

    def read(self, table: Table, address: int, count: int) -> Sequence[int]:
        try:
            return self._registers.read(table, address, count, self._plant_view.read)
        except Declined as refusal:
            self.complaint = f"read of {table.describe(address, count)} refused: {refusal.reason}"
            raise

    def write(self, table: Table, address: int, values: Sequence[int]) -> None:
        self.written = table, address, values


class Responder:
    def __init__(self, config: ServiceConfig, plant_view: PlantView) -> None:
        self._config, self._plant_view = config, plant_view
        self._registers = RegisterMap(config.map, plant_view.outline)
        self._remarks: dict[str, float] = {}

    def remark(self, address: str, words: str) -> None:
        """Journal a client's mistake. It will make it at every poll, and must not fill the journal."""
        now, message = time.monotonic(), f"{address}: {words}"
        self._remarks = {said: at for said, at in self._remarks.items() if now - at < _REMARK_EVERY}
        if message not in self._remarks and len(self._remarks) < _MOST_REMARKS:
            self._remarks[message] = now
            last = "; more such messages are left out for now" * (len(self._remarks) == _MOST_REMARKS)
            self._plant_view.report("warning", "modbus", message + last)

    async def reply(self, request: Frame, client: Client, arrived: float) -> bytes:
        if request.unit != self._config.unit_id:
            self.remark(
                client.address, f"it asks for unit {request.unit}; this is unit {self._config.unit_id}"
            )
            return refuse(request.pdu, GATEWAY_NO_ANSWER)
        if self._registers.outline is not self._plant_view.outline:  # a reload can change a choice's words
            self._registers = RegisterMap(self._config.map, self._plant_view.outline)
        exchange = _Exchange(self._registers, self._plant_view)
        reply = answer(exchange, request.pdu)
        if exchange.complaint:
            self.remark(client.address, exchange.complaint)
        if exchange.written is None:
            return reply
        table, address, words = exchange.written
        try:
            await self._set(self._registers.values(table, address, words), client, arrived)
        except Declined as refusal:
            if refusal.reason:
                where = table.describe(address, len(words))
                self.remark(client.address, f"write to {where} failed: {refusal.reason}")
            return refuse(request.pdu, refusal.code)
        return reply

    async def _set(self, asked: Mapping[Mapped, Value], client: Client, arrived: float) -> None:
        repeated = client.repeats(asked, arrived)
        if not self._plant_view.is_live:
            raise Declined(BUSY, "the controller is not scanning")
        if time.monotonic() - arrived > STALE_WRITE:
            raise Declined(BUSY, f"it waited over {STALE_WRITE:g} s behind the client's other requests")
        # Letting go of a button is no order.
        values = {one.name: value for one, value in asked.items() if value or not one.port.button}
        if not values:
            return
        # The file says what may be written, and may name a tuning.
        outcome = await self._plant_view.ask(
            {"do": "set", "values": values, "repeated": repeated}, f"modbus@{client.address}", "engineer"
        )
        if outcome.get("unknown"):
            raise Declined(DEVICE_FAILURE, outcome["error"])
        if not outcome["ok"]:  # the controller journals that, unless the write only repeats
            raise Declined(ILLEGAL_VALUE, outcome["error"] if values.keys() <= {*repeated} else "")
