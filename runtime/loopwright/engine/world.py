"""The simulated plant: the models, joined to each other and to the tags."""

import graphlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from loopwright.core.component import Refused
from loopwright.core.config import coerce
from loopwright.core.device import Reading
from loopwright.core.durations import NS, format_duration
from loopwright.core.model import Model
from loopwright.core.signals import BAD, GOOD, HUGE, Kind, Signal
from loopwright.engine.commands import Tuner
from loopwright.plantfile.layout import Role
from loopwright.plantfile.wiring import Wiring


class ModelError(Exception):
    """A model raised, so the simulation cannot go on."""


class World:
    def __init__(self, wiring: Wiring) -> None:
        layout, signals = wiring.layout, wiring.signals
        self._wiring = wiring
        self._tuner = Tuner(wiring)
        self.now_ns = 0
        self._truth = {
            name: Signal(name, declared.port)
            for name, declared in layout.signals.items()
            if declared.role is Role.INPUT
        }
        self._truth |= {tag: signals[port] for tag, port in layout.model_outputs.items()}

        inputs: dict[str, list[tuple[Signal, Signal]]] = {name: [] for name in wiring.models}
        outputs: dict[str, list[Signal]] = {name: [] for name in wiring.models}
        self.rest: dict[str, float | bool] = {}
        """For each output tag that a model reads, the value at which that model is at rest."""
        for port, name in layout.model_inputs.items():
            # One model gives another its true value, not what a device would make of it.
            inputs[port.partition(".")[0]].append(
                (self._truth.get(name) or wiring.signal(name), signals[port])
            )
            if name in layout.outlets:
                self.rest.setdefault(name, signals[port].value)
        for name, declared in layout.signals.items():
            if declared.role is Role.MODEL_PORT and not declared.port.settable:
                outputs[declared.owner].append(signals[name])
        self._models = [
            (wiring.models[name], inputs[name], outputs[name]) for name in _upstream_first(inputs)
        ]
        self._ideal = [
            (self._truth[tag], signals[tag]) for tag in layout.model_outputs if layout.is_simulated(tag)
        ]

    def truth(self, tag: str) -> Reading:
        """The value at a device's input, before the device has scaled it."""
        signal = self._truth[tag]
        return Reading(signal.value, signal.quality)

    def observe(self) -> None:
        """Update the models' outputs, and the ideal tags that they write."""
        for model, inputs, outputs in self._models:
            _hold(inputs)
            try:
                model.observe()
            except Exception as error:
                raise self._failure(model, error) from error
            for signal in outputs:
                if signal.port.kind is Kind.NUMBER and not -HUGE < signal.value < HUGE:
                    signal.value, signal.quality = 0.0, BAD
        for source, tag in self._ideal:
            tag.value, tag.quality = source.value, source.quality

    def apply(self) -> None:
        """Pass the tags on to the models' inputs."""
        for _, inputs, _ in self._models:
            _hold(inputs)

    def advance_to(self, time_ns: int) -> None:
        """Move every model on, with its inputs held."""
        if time_ns > self.now_ns:
            for model, _, _ in self._models:
                try:
                    model.advance(time_ns - self.now_ns)
                except Exception as error:
                    raise self._failure(model, error) from error
            self.now_ns = time_ns

    def _failure(self, model: Model[Any], error: Exception) -> ModelError:
        return ModelError(
            f"model {model.context.name} failed at {format_duration(self.now_ns / NS)}: {error!r}"
        )

    def set(self, values: Mapping[str, object]) -> None:
        """Set model inputs, model parameters, and tags that no model writes. Raises Refused."""
        tags = []
        for name, value in values.items():
            if "." not in name:
                signal = self._truth.get(name) or self._wiring.signals[name]
                try:
                    tags.append((signal, coerce(signal.port, value)))
                except ValueError as error:
                    raise Refused(f"{name}: {error}") from None
        changes: Iterable[Callable[[], None]]
        changes = self._tuner.prepare({name: value for name, value in values.items() if "." in name}).values()
        for signal, checked in tags:
            signal.value, signal.quality = checked, GOOD
        for change in changes:
            change()


def _hold(inputs: list[tuple[Signal, Signal]]) -> None:
    for source, port in inputs:
        if source.quality is not BAD:
            port.value = bool(source.value) if port.port.kind is Kind.SWITCH else float(source.value)


def _upstream_first(inputs: Mapping[str, list[tuple[Signal, Signal]]]) -> list[str]:
    """An order in which a model with no lag passes its input on at once. A recycle is cut anywhere."""
    graph = {
        name: dict.fromkeys(
            owner for source, _ in wires if (owner := source.name.partition(".")[0]) in inputs
        )
        for name, wires in inputs.items()
    }
    while True:
        try:
            return list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            source, reader = error.args[1][-2:]
            del graph[reader][source]
