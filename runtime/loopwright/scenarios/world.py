"""The simulated plant: the models, joined to each other and to the tags, with any injected faults."""

import graphlib
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, Final, NamedTuple

from loopwright.core.component import Refused
from loopwright.core.config import coerce
from loopwright.core.device import Reading, Shared
from loopwright.core.durations import NS, format_duration, to_ns
from loopwright.core.equations import EquationError
from loopwright.core.faults import NO_HABITS, Fault, Habits
from loopwright.core.model import Model
from loopwright.core.signals import BAD, GOOD, HUGE, UNCERTAIN, Kind, Signal, clamp
from loopwright.engine.scan.tuner import Tuner
from loopwright.plantfile.layout import Role
from loopwright.plantfile.plant import Plant
from loopwright.plantfile.wiring import Wiring
from loopwright.scenarios.injection import Injector

_STEPS_PER_TIME_CONSTANT: Final = 10
_MOST_STEPS_PER_SCAN: Final = 100


class ModelError(Exception):
    """A model raised, so the simulation cannot go on."""


class Interruption(NamedTuple):
    """The start or the end of an `outage`, a `power_cycle` or a `sensor` event."""

    kind: str
    name: str
    begins: bool


class _Wire(NamedTuple):
    source: Signal
    port: Signal
    cast: type[bool | float]


class _Node(NamedTuple):
    model: Model[Any]
    inputs: list[_Wire]
    outputs: list[Signal]
    numbers: list[Signal]
    """Those of the outputs that are."""
    ramps: list[tuple[Signal, Signal]]
    """Those of the inputs that come from a model whose outputs move smoothly."""
    feeders: list[Signal]
    """The sources that are other models' outputs, less any that closes a recycle."""


class World:
    """A `Bench`. `real` names the device inputs that come from real hardware, which no model writes then."""

    speed = 1.0

    def __init__(self, plant: Plant, wiring: Wiring, seed: int = 0, real: Collection[str] = ()) -> None:
        plant.open_models(wiring)
        layout, signals = wiring.layout, wiring.signals
        self.wiring = wiring
        self._tuner = Tuner(wiring)
        self.shared = Shared()
        self.now_ns = 0
        self.scan_ns = to_ns(plant.fastest_period)
        self._injector = Injector(seed, self.scan_ns)
        self._movers: list[Callable[[float], None]] = []
        self._habits = plant.habits
        self._power_resets: dict[str, Callable[[], None]] = {}
        # What is really so at each tag, as opposed to what the controller reads or asks for.
        self._truth = {
            name: Signal(f"actual({name})", declared.port)
            for name, declared in layout.signals.items()
            if declared.role is Role.INPUT or name in layout.outlets
        }
        self._truth |= {tag: signals[port] for tag, port in layout.model_outputs.items() if tag not in real}
        wiring.actual = {
            name: self._truth.get(name) or signals[name] for name in signals if layout.is_tag(name)
        }
        self._ideal_inputs = [signals[tag] for tag in layout.model_outputs if layout.is_simulated(tag)]
        self._ideal_outputs = [signals[tag] for tag in layout.outlets if layout.is_simulated(tag)]

        nodes = {name: _Node(model, [], [], [], [], []) for name, model in wiring.models.items()}
        self.rest: dict[str, float | bool] = {}
        """For each output tag that a model reads, the value at which that model is at rest."""
        for port, name in layout.model_inputs.items():
            cast = bool if signals[port].port.kind is Kind.SWITCH else float
            source = self._truth.get(name) or wiring.signal(name)
            nodes[port.partition(".")[0]].inputs.append(_Wire(source, signals[port], cast))
            if name in layout.outlets:
                self.rest.setdefault(name, signals[port].value)
        for name, declared in layout.signals.items():
            if declared.role is Role.MODEL_PORT and not declared.port.settable:
                nodes[declared.owner].outputs.append(signals[name])
        for tag, outlet in layout.outlets.items():
            if tag in self.rest or outlet.output:
                self.write(tag, self.rest.get(tag, (outlet.output and outlet.output.safe) or 0.0))
        self._nodes = [nodes[name] for name in _upstream_first(nodes)]
        upstream: set[Signal] = set()
        for node in self._nodes:
            node.feeders.extend(source for source, _, _ in node.inputs if source in upstream)
            node.numbers.extend(one for one in node.outputs if one.port.kind is Kind.NUMBER)
            upstream.update(node.outputs)
        self._step_ns = self._plan_steps(nodes)

    def _plan_steps(self, nodes: Mapping[str, _Node]) -> int | None:
        """The step at which models that feed one another exchange values; None if none does."""
        times = []
        for node in nodes.values():
            for source, port, _ in node.inputs:
                if feeder := nodes.get(source.name.partition(".")[0]):
                    time = feeder.model.time_constant
                    times.append(math.inf if time is None else min(time, node.model.time_constant or time))
                    if time is not None and port.port.kind is Kind.NUMBER:
                        node.ramps.append((source, port))
        if not times:
            return None
        steps = math.ceil(_STEPS_PER_TIME_CONSTANT * self.scan_ns / NS / min(times))
        return -(-self.scan_ns // min(max(steps, 1), _MOST_STEPS_PER_SCAN))

    # The emulators' side

    def catch_up(self) -> None:
        """In virtual time the simulator has done that already."""

    def clock_ns(self) -> int:
        return self.now_ns

    def read(self, tag: str) -> Reading:
        signal = self._truth[tag]
        return self._injector.sense(tag, Reading(signal.value, signal.quality), self.now_ns)

    def write(self, tag: str, value: float | bool) -> None:
        signal = self._truth[tag]
        fault = self._injector.faults.get(tag)
        if fault is None or not fault.stiction or abs(value - signal.value) > fault.stiction:
            signal.value, signal.quality = value, GOOD

    def drop(self, tag: str, value: float | bool) -> None:
        self.write(tag, value)

    def fault(self, name: str) -> Fault:
        return self._injector.fault(name)

    def habits(self, name: str) -> Habits:
        return self._habits.get(name, NO_HABITS)

    def aim(self, tag: str, value: float) -> None:
        """The models go by where the output is."""

    def on_power_loss(self, device: str, reset: Callable[[], None]) -> None:
        self._power_resets[device] = reset

    def on_advance(self, move: Callable[[float], None]) -> None:
        self._movers.append(move)

    # The caller's side

    def observe(self) -> None:
        """Update the models' outputs, and the ideal tags that they write."""
        for node in self._nodes:
            self._observe(node)
        for tag in self._ideal_inputs:
            found = self.read(tag.name) if tag.name in self._injector.faults else self._truth[tag.name]
            tag.quality = found.quality
            if tag.quality is not BAD:
                tag.value = found.value

    def _observe(self, node: _Node) -> None:
        _hold(node.inputs)
        try:
            node.model.observe()
        except Exception as error:
            raise self._failure(node.model, error) from error
        for signal in node.numbers:
            if not -HUGE < signal.value < HUGE:
                signal.value, signal.quality = 0.0, BAD
        for source in node.feeders:
            if source.quality is not GOOD:  # if it is bad, the model is running on its last value
                for signal in node.outputs:
                    signal.quality = max(signal.quality, UNCERTAIN)

    def apply(self) -> None:
        """Pass the outputs on to the models' inputs."""
        for tag in self._ideal_outputs:
            if tag.quality is not BAD:
                self.write(tag.name, tag.value)
        for node in self._nodes:
            _hold(node.inputs)

    def advance_to(self, time_ns: int) -> None:
        """Move every model on, with the controller's outputs held."""
        step_ns = self._step_ns
        while self.now_ns < time_ns:
            elapsed_ns = time_ns - self.now_ns
            if step_ns:  # on a grid that starts afresh at each scan, so that `record` does not shift it
                into_scan = self.now_ns % self.scan_ns
                elapsed_ns = min(elapsed_ns, step_ns - into_scan % step_ns, self.scan_ns - into_scan)
            self._step(elapsed_ns)

    def _step(self, elapsed_ns: int) -> None:
        if self._movers:
            for move in self._movers:
                move(elapsed_ns / NS)
            self.apply()
        for node in self._nodes:
            # The feeding model has moved already. Its mean over the step is far closer than either end.
            for source, port in node.ramps:
                if source.quality is not BAD:
                    port.value = (port.value + source.value) / 2
            try:
                node.model.advance(elapsed_ns)
            except Exception as error:
                raise self._failure(node.model, error) from error
            if self._step_ns:
                self._observe(node)
        self.now_ns += elapsed_ns

    def _failure(self, model: Model[Any], error: Exception) -> ModelError:
        cause = str(error) if isinstance(error, EquationError) else repr(error)
        return ModelError(
            f"model {model.context.name} failed at {format_duration(self.now_ns / NS)}: {cause}"
        )

    def disturbances(self) -> dict[str, Any]:
        """The faults that stand, and the parameters that have been set."""
        faults = {name: one.model_dump(exclude_defaults=True) for name, one in self._injector.faults.items()}
        changes = self._tuner.changes.items()
        return {
            "faults": {name: one for name, one in faults.items() if one},
            "parameters": {f"{name}.{key}": value for name, keys in changes for key, value in keys.items()},
        }

    def interrupt(self, change: Interruption) -> None:
        kind, name, begins = change
        self._injector.interrupt(name, "broken" if kind == "sensor" else "silent", begins=begins)
        if kind != "power_cycle" or not begins:
            return
        if name in self._power_resets:
            self._power_resets[name]()
            return
        for output in self.wiring.layout.devices[name].outputs:
            zero = False if output.port.kind is Kind.SWITCH else clamp(0.0, *output.limits)
            self.write(output.port.name, zero)

    def set(self, values: Mapping[str, object], faults: Mapping[str, Fault]) -> None:
        """Set model inputs and parameters and unmodelled tags, and inject faults. Raises Refused."""
        tags = []
        for name, value in values.items():
            if "." not in name:
                signal = self._truth.get(name) or self.wiring.signals[name]
                try:
                    tags.append((signal, coerce(signal.port, value)))
                except ValueError as error:
                    raise Refused(f"{name}: {error}") from None
        changes = self._tuner.prepare({name: value for name, value in values.items() if "." in name})
        for signal, checked in tags:
            signal.value, signal.quality = checked, GOOD
        for change in changes.values():
            change()
        for name, fault in faults.items():
            self._injector.inject(name, fault, self.now_ns)


def _hold(inputs: list[_Wire]) -> None:
    for source, port, cast in inputs:
        if source.value is not port.value and source.quality is not BAD:
            port.value = cast(source.value)


def _upstream_first(nodes: Mapping[str, _Node]) -> list[str]:
    """An order in which a model with no lag passes its input on at once. A recycle is cut anywhere."""
    graph = {
        name: dict.fromkeys(
            owner for source, _, _ in node.inputs if (owner := source.name.partition(".")[0]) in nodes
        )
        for name, node in nodes.items()
    }
    while True:
        try:
            return list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            source, reader = error.args[1][-2:]
            del graph[reader][source]
