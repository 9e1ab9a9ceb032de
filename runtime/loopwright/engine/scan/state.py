"""Everything that a scan and its commands act on, and the containment of a block that raises."""

from collections.abc import Callable

from loopwright.core.component import Refused
from loopwright.core.signals import BAD, Quality, Signal, Value
from loopwright.core.text import describe_failure
from loopwright.engine.outputs.owner import Outputs
from loopwright.engine.outputs.why import Why
from loopwright.engine.scan.alarms import Alarms
from loopwright.engine.scan.forces import Forces
from loopwright.engine.scan.recurrences import Recurrences
from loopwright.engine.scan.tuner import Tuner
from loopwright.plantfile.layout import ONLINE
from loopwright.plantfile.plant import Plant


class ControllerState:
    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.wiring = wiring = plant.wire()
        self.signals, self.interlocks = wiring.signals, wiring.interlocks
        self.tuner = Tuner(wiring)
        self.faulted: dict[str, list[int]] = {}
        """The blocks that have raised, each with the qualities that its ports had until then."""
        self.setters: dict[str, str] = {}
        """Who last set each name. It decides only what is journalled, so it is no part of the state."""
        self.recurrences = Recurrences(wiring, plant.graph)
        self.outputs = Outputs(wiring, plant.header.restart)
        self.ports_of: dict[str, list[Signal]] = {name: [] for name in wiring.blocks}
        for name, declared in plant.layout.signals.items():
            is_port = name not in self.outputs and name != f"{declared.owner}.{ONLINE.name}"
            if is_port and declared.owner in self.ports_of:
                self.ports_of[declared.owner].append(self.signals[name])
        self.forces = Forces(wiring, self.outputs)
        self.why = wiring.explainer = Why(wiring, self.outputs, self.forces, self.recurrences, self.faulted)
        self.alarms = Alarms(wiring, self.outputs, self.forces, self.recurrences, self.faulted, self.why)

    def replan(self) -> None:
        """Called when a block has faulted, or has been put back."""
        raise NotImplementedError

    def read(self, name: str) -> tuple[Value, Quality]:
        """The value and quality of a signal or parameter. Raises KeyError for an unknown name."""
        signal = self.wiring.signal(name)
        return signal.value, signal.quality

    def guard(self, name: str, call: Callable[[], None]) -> bool:
        """Call a block's own code. Gives whether it is still sound."""
        try:
            call()
        except Refused:
            raise
        except Exception as error:
            self.fault(name, error)
        return name not in self.faulted

    def fault(self, name: str, error: Exception) -> None:
        self.wiring.reports.append(("error", name, f"stopped until it is reset: {describe_failure(error)}"))
        self.mark_faulted(name, [int(signal.quality) for signal in self.ports_of[name]])

    def mark_faulted(self, name: str, qualities: list[int]) -> None:
        self.faulted[name] = qualities
        for signal in self.ports_of[name]:
            signal.quality = BAD
            if not isinstance(signal.value, float | int | str) or (
                isinstance(signal.value, str) and not signal.port.choices
            ):
                signal.value = 0.0
        for feedback in self.wiring.contexts[name].answers:
            feedback.held = True
        for output in self.outputs.decided_by(name):
            if output.writer == name:
                output.lose_writer()
        self.replan()

    def restart(self, name: str) -> None:
        """Put a faulted block back in the scan. Raises Refused if it fails again."""
        for signal, quality in zip(self.ports_of[name], self.faulted.pop(name), strict=True):
            signal.quality = Quality(quality)
        self.replan()
        if not self.guard(name, self.wiring.blocks[name].start):
            raise Refused(f"{name} failed again on starting")
