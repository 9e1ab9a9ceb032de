"""What the service process tells others of its files: which batches are stored, and which file is failing."""

from collections.abc import Callable

from loopwright.processes.messages import Health, Stored
from loopwright.processes.service.command_gateway import CommandGateway


class Receipts:
    """`send` leads to the control process, and `gateway` to those who are waiting for their answers."""

    def __init__(self, gateway: CommandGateway, send: Callable[[object], object]) -> None:
        self._gateway, self._send = gateway, send
        self._troubles: dict[str, str | None] = {}

    def committed(self, batch: int, trouble: str | None) -> None:
        """The store has tried to write all the batches up to this one."""
        self.tell_health("store", trouble)
        self._gateway.stored(batch, trouble)
        if trouble is None:
            self._send(Stored(batch))

    def tell_health(self, part: str, trouble: str | None) -> None:
        if self._troubles.get(part, "") != trouble:
            self._troubles[part] = trouble
            self._send(Health(part, trouble))
