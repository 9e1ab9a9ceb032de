"""What a plant offers to the search: its own times, the values that matter, and what belongs together."""

import re
import typing
from collections.abc import Iterator
from random import Random
from typing import Any, Final

from loopwright.core.config import Section
from loopwright.core.durations import parse_duration
from loopwright.core.expressions import Expression, actual_tag
from loopwright.core.signals import Kind
from loopwright.plantfile.layout import Role
from loopwright.plantfile.plant import Plant
from loopwright.plantfile.scenario_checks import possible_faults
from loopwright.plantfile.validation import keys_of, walk

SCANNED: Final = ("blocks", "interlocks", "alarms")
_WIDEST_RANGE: Final = 1e9  # wider limits are those of a register's type
_NUMBER: Final = re.compile(r"(?<![\w.])-?\d+\.?\d*")


def rounded(value: float) -> float:
    """To three figures, and whole if it can be, so that it is easy to read."""
    value = float(f"{value:.3g}")
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def durations_of(config: Section) -> dict[str, float]:
    """Those of its own keys that are durations above zero, whether given or defaults."""
    fields = zip(keys_of(type(config)).items(), vars(config).values(), strict=True)
    return {
        key: value
        for (key, field), value in fields
        if isinstance(value, float)
        and value > 0
        and any(map(_is_duration, (field.annotation, *field.metadata)))
    }


def _is_duration(annotation: object) -> bool:
    is_parser = getattr(annotation, "func", None) is parse_duration
    return is_parser or any(map(_is_duration, typing.get_args(annotation)))


class Survey:
    def __init__(self, plant: Plant) -> None:
        self.plant, self.layout = plant, plant.layout
        layout = self.layout
        self.devices = list(layout.devices)
        self.outputs = list(layout.outlets)
        self.inputs = [name for name in layout.signals if layout.is_tag(name) and name not in layout.outlets]
        self.wires = [name for name in self.inputs if self.can_have(name, "broken")]
        self.shortest_period = min([plant.fastest_period, *map(plant.poll_of, self.devices)])
        self.times = sorted({max(1, round(seconds * 1000)) for seconds in self._times()})
        """Its periods, timeouts and delays, in milliseconds."""
        configs = [*(entry.config for entry in layout.section(*SCANNED)), *plant.invariants.values()]
        self._expressions = [part for _, part in walk(configs, ()) if isinstance(part, Expression)]

    def can_have(self, name: str, fault: str) -> bool:
        return fault in (possible_faults(name, self.layout) or ())

    def _times(self) -> Iterator[float]:
        plant = self.plant
        yield from (task.period for task in plant.tasks.values())
        yield from (plant.header.safe_timeout, plant.header.records.fresh_for)
        configs = [entry.config for entry in self.layout.section("devices", *SCANNED)]
        for _, part in walk([*configs, *plant.habits.values(), *plant.invariants.values()], ()):
            if isinstance(part, Section):
                yield from durations_of(part).values()
        for name, device in self.layout.devices.items():
            yield device.config.stale_after or 3 * plant.poll_of(name) + device.config.timeout

    def around(self, output: str) -> set[str]:
        """The output, and the names of all that decides it: blocks, interlocks, inputs and devices."""
        layout, found, waiting = self.layout, set[str](), [output]
        while waiting:
            if (name := waiting.pop()) in found:
                continue
            found.add(name)
            waiting.append(layout.owner(name))
            if outlet := layout.outlets.get(name):
                waiting += [*outlet.interlocks, outlet.writer or name]
            if entry := layout.entries.get(name):
                waiting += [read.name for _, read in entry.reads]
        return found

    def value_for(self, name: str, random: Random) -> Any:
        """For a signal: often a limit, or just beside a number that the file compares it with."""
        port = self.layout.signals[name].port
        if port.kind is not Kind.NUMBER:
            return random.choice(port.choices or (True, False))
        (low, high), marks = self._span(name), self._marks(name)
        choices = [low, high, random.uniform(low, high), random.uniform(low, high)]
        choices += [random.choice(marks) + side * (high - low) / 20 for side in (-1, 1, -1, 1) if marks]
        value = random.choice(choices)
        return min(max(rounded(value), low), high)

    def _marks(self, name: str) -> list[float]:
        """The numbers in the expressions that read it."""
        return [
            float(number)
            for expression in self._expressions
            if any(name in (read.name, actual_tag(read.name)) for read in expression.references)
            for number in _NUMBER.findall(expression.text)
        ]

    def _span(self, name: str) -> tuple[float, float]:
        layout, declared = self.layout, self.layout.signals[name]
        entry = layout.entries.get(declared.owner)
        values = entry.values if entry and declared.role in (Role.PORT, Role.MODEL_PORT) else {}
        spans, key = [declared.port.range], name.partition(".")[2]
        usual = [declared.port.initial, values.get("value"), values.get(key), *self._marks(name)]
        if key == "sp":
            spans.insert(0, values.get("sp_limits"))
            if isinstance(values.get("sp"), float) and values["sp"]:
                spans.insert(1, (0.7 * values["sp"], 1.3 * values["sp"]))
        elif key == "out":
            spans.insert(0, values.get("limits"))
            spans += [self._limits(tag) for tag, one in layout.outlets.items() if one.source == name]
        elif name in layout.outlets:
            spans.insert(0, self._limits(name))
        elif model := layout.entries.get(layout.model_outputs.get(name, "").partition(".")[0]):
            usual.append(model.values.get("value"))
        for span in spans:
            if span and 0 < max(span) - min(span) < _WIDEST_RANGE:
                return rounded_inwards(min(span), max(span))
        numbers = [0.0, *(2 * one for one in usual if isinstance(one, float))]
        low, high = (min(numbers), max(numbers)) if any(numbers) else (0.0, 1.0)
        if (outlet := layout.outlets.get(name)) and outlet.output:
            low, high = (
                min(max(end, outlet.output.limits[0]), outlet.output.limits[1]) for end in (low, high)
            )
        return rounded_inwards(low, high)

    def _limits(self, tag: str) -> tuple[float, float] | None:
        output = self.layout.outlets[tag].output
        return output.limits if output else None


def rounded_inwards(low: float, high: float) -> tuple[float, float]:
    """The ends of a range, in three figures where that keeps them inside it."""
    first, second = (rounded(end) if low <= rounded(end) <= high else end for end in (low, high))
    return first, second
