"""What a report keeps of one simulation."""

import math
from array import array
from collections import Counter
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from loopwright.core.durations import NS
from loopwright.core.events import Event
from loopwright.core.expressions import Expression, Formula
from loopwright.core.signals import BAD, Kind
from loopwright.core.traces import Spread, Trend
from loopwright.plantfile.sections import MeasureConfig
from loopwright.scenarios.player import Verdict
from loopwright.simulation.simulator import Simulation

MOST_TOPICS: Final = 30
_CHUNK: Final = 8192


@dataclass
class Line:
    """One expression over the run."""

    text: str
    unit: str
    trend: Trend
    formula: Formula
    pending: "array[float]" = field(default_factory=lambda: array("d"))


@dataclass
class Topic:
    """A measure, or a signal that the scenario shows or that is judged in it."""

    config: MeasureConfig
    lines: dict[str, Line]
    """Under `of`, and `target` and `output` where it has them."""
    spread: Spread = field(default_factory=Spread)


@dataclass
class Trips:
    count: int = 0
    first: float = 0.0
    seconds: float = 0.0
    causes: Counter[str] = field(default_factory=Counter)


class RunRecord:
    """Watches a simulation from its start. Call `finish` in place of the simulation's own."""

    verdict: Verdict
    events: list[Event]
    """The verdict's, with the breaches of invariants among them."""

    def __init__(self, simulation: Simulation, label: str) -> None:
        self.label, self.scenario, self._simulation = label, simulation.scenario, simulation
        self._wiring = wiring = simulation.wiring
        self._lines: dict[str, Line] = {}
        configs = dict(simulation.measures)
        drawn = {one.text for config in configs.values() for one in config.expressions.values()}
        for name in (*self.scenario.show, *simulation.judged_signals):
            is_trip = name.endswith(".tripped") and name not in self.scenario.show
            if name not in drawn and not is_trip and wiring.signal(name).port.kind is not Kind.CHOICE:
                configs.setdefault(name, MeasureConfig.model_validate({"of": name}))
        self.left_out = list(configs)[MOST_TOPICS:]
        self.topics = {
            name: Topic(
                config, {key: self._line(one) for key, one in config.expressions.items() if key != "weight"}
            )
            for name, config in list(configs.items())[:MOST_TOPICS]
        }
        self._interlocks = {
            one.name: (wiring.signal(f"{one.name}.tripped"), wiring.signal(f"{one.name}.first_out"))
            for one in wiring.layout.section("interlocks")
        }
        self.trips = {name: Trips() for name in self._interlocks}
        self._standing: set[str] = set()
        self.tripped = Line("", "", Trend(self.scenario.duration), lambda: (0.0, BAD))
        """Whether any interlock is."""
        self._times, self._last = array("d"), 0.0
        self._flushed = 0.0
        simulation.watch(self.observe)

    def _line(self, expression: Expression) -> Line:
        if expression.text not in self._lines:
            signal = self._wiring.signals.get(expression.text)
            formula = expression.bind(lambda read: self._wiring.signal(read.name))
            unit = signal.port.unit if signal else ""
            self._lines[expression.text] = Line(expression.text, unit, Trend(self.scenario.duration), formula)
        return self._lines[expression.text]

    def observe(self, time_ns: int) -> None:
        time = time_ns / NS
        for line in self._lines.values():
            value, quality = line.formula()
            line.pending.append(math.nan if quality is BAD else value)
        for name, (tripped, first_out) in self._interlocks.items():
            if name in self._standing:
                self.trips[name].seconds += time - self._last
                if not tripped.value:
                    self._standing.remove(name)
            elif tripped.value:
                trips = self.trips[name]
                trips.first = trips.first if trips.count else time
                trips.count += 1
                trips.causes[first_out.value] += 1
                self._standing.add(name)
        self.tripped.pending.append(bool(self._standing))
        self._times.append(time)
        self._last = time
        if len(self._times) >= _CHUNK:
            self._flush()

    def _flush(self) -> None:
        if not self._times:
            return
        times = np.array(self._times)
        seconds = np.diff(times, prepend=self._flushed)
        for topic in self.topics.values():
            counts = (times > topic.config.after) & (times <= (topic.config.before or math.inf))
            topic.spread.add(np.array(topic.lines["of"].pending), seconds * counts)
        for line in (*self._lines.values(), self.tripped):
            line.trend.add(times, np.array(line.pending))
            del line.pending[:]
        del self._times[:]
        self._flushed = self._last

    def finish(self) -> Verdict:
        self.verdict = self._simulation.finish()
        self.events = self._simulation.journal
        self._flush()
        return self.verdict
