"""An order that failed, or a force that has ended, is never written later."""

from dataclasses import dataclass

from loopwright.core.signals import BAD
from loopwright.engine.scan.commands import Command, Set
from loopwright.engine.scan.controller import Controller
from loopwright.simulation.invariants.checker import Checker, at
from loopwright.simulation.invariants.outputs import DeviceOutput, Level, show
from loopwright.simulation.invariants.scene import Scene, is_addressed


@dataclass
class _Order:
    """One that has not reached the device."""

    rule: str
    value: Level
    words: str
    is_dead: bool = False


class NoLateOrders(Checker):
    name = "no-late-orders"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._orders: dict[str, _Order] = {}
        self._forces: dict[str, Level] = {}
        self._written: dict[str, Level] = {}  # the last move of each, which its device may have lost since
        self._unforced: dict[str, Level | None] = {}  # what it was asked for before its force

    def watch(self) -> None:
        self._orders = {tag: one for tag, one in self._orders.items() if tag in self.scene.outputs}

    def started(self, controller: Controller) -> None:
        for order in self._orders.values():
            order.is_dead = True

    def applied(self, command: Command) -> None:
        scene = self.scene
        for tag, output in scene.outputs.items():
            if not is_addressed(command, output):
                continue
            self._orders.pop(tag, None)
            value = self._ordered(command, output) if isinstance(command, Set) else None
            if value is not None and not self._was_taken(output, value):
                self._orders[tag] = _Order("failed-order", value, f"the order at {at(scene.time)} had failed")

    def _was_taken(self, output: DeviceOutput, value: Level) -> bool:
        """A number that cannot be read back is written again, even if its device has lost it."""
        has = self.scene.has[output.tag]
        if not (output.is_switch or self.scene.can_be_read(output)):
            has = self._written.get(output.tag, has)
        return output.stands_for(has, value)

    def _ordered(self, command: Set, output: DeviceOutput) -> Level | None:
        """What it orders for the output itself, if it is that direct."""
        writer, values = output.writer, command.values
        if writer is None:
            return (
                self.scene.plant.layout.output_value(output.tag, values[output.tag])
                if output.tag in values
                else None
            )
        if writer in output.motors and not writer.config.run and f"{writer.name}.start" in values:
            return True
        entry = values.get(output.source)
        return float(entry) if writer in output.loops and isinstance(entry, int | float) else None

    def look(self) -> None:
        scene = self.scene
        for tag, output in scene.outputs.items():
            force, ended = scene.force_on(output), self._forces.pop(tag, None)
            if force is not None:
                self._forces[tag] = force
                self._orders.pop(tag, None)
            elif ended is None:
                self._unforced[tag] = scene.signals[tag].value
            elif self._was_never_taken(output, ended):
                words = f"its force had ended at {at(scene.time)} without reaching the device"
                self._orders[tag] = _Order("ended-force", ended, words, is_dead=True)
            if order := self._orders.get(tag):
                order.is_dead |= scene.signals[tag].quality is BAD and not output.is_shaft
                if any(scene.port(loop, "mode").value != "manual" for loop in output.loops):
                    del self._orders[tag]

    def _was_never_taken(self, output: DeviceOutput, force: Level) -> bool:
        """Only where the forced value could come from nothing else, and is not just on its way."""
        scene, kept = self.scene, output.as_kept(force)
        return (
            (output.decided_by == "operator" or output.writer in output.loops)
            and not self._was_taken(output, force)
            and not output.stands_for(kept, self._unforced.get(output.tag))
            and scene.well_since(output) > scene.now
        )

    def moved(self, output: DeviceOutput, before: Level, value: Level) -> None:
        scene, tag, order = self.scene, output.tag, self._orders.get(output.tag)
        self._written[tag] = value
        if order is None or not output.stands_for(value, order.value):
            return
        del self._orders[tag]
        imposed = (output.safe, *(one for _, one in output.holders))
        # A request that is on the wire already cannot be called back.
        is_on_its_way = tag not in scene.broken_off
        if order.is_dead and not is_on_its_way and not any(output.stands_for(value, one) for one in imposed):
            self.breach(order.rule, tag, f"{tag} went to {show(value)}, though {order.words}")
