"""The figures of a run, such as IAE and overshoot, worked out sample by sample in constant memory.

Between two samples the measured value is taken to move in a straight line, while its target and weight hold.
"""

import math
from typing import Final

from loopwright.core.durations import NS, to_ns
from loopwright.core.expressions import Expression
from loopwright.core.signals import BAD
from loopwright.plantfile.dataflow import is_loop
from loopwright.plantfile.entries import Scenario, reference
from loopwright.plantfile.layout import Layout
from loopwright.plantfile.sections import Figure, MeasureConfig
from loopwright.plantfile.wiring import Wiring

Figures = dict[Figure, float | None]
"""A figure that the run does not give, such as the settling time of a loop that never settles, is None."""

_SETTLED: Final = 0.05
_MOST_LOOPS: Final = 20


def measures_of(scenario: Scenario, layout: Layout) -> dict[str, MeasureConfig]:
    """Those that it names, or else one for each of the first loops."""
    if scenario.measure:
        return scenario.measure
    loops = [entry for entry in layout.section("blocks") if is_loop(layout, entry.name)][:_MOST_LOOPS]
    return {
        loop.name: MeasureConfig.model_validate(
            {"of": reference(loop.config.pv).name, "target": f"{loop.name}.sp", "output": f"{loop.name}.out"}
        )
        for loop in loops
    }


class _Response:
    """The error from one move of the target until the next. A `step` of 0 is the time before any move."""

    def __init__(self, time: float, step: float, error: float, band: float | None) -> None:
        self.began = self.moved = self._time = time
        self.step, self._band = step, band
        self._first, self._size = error, abs(error)
        self._above = self._below = 0.0
        self._settled: float | None = time
        self.see(time, error)

    def see(self, time: float, error: float) -> None:
        if error > self._below:
            self._below = error
        elif -error > self._above:
            self._above = -error
        size = abs(error)
        band = self._band or _SETTLED * (abs(self.step) or max(self._above, self._below))
        if size > band:
            self._settled = None
        elif self._settled is None:
            to_go = (self._size - band) / (self._size - size) if self._size > band else 0.0
            self._settled = self._time + to_go * (time - self._time)
        self._time, self._size = time, size

    def settling(self) -> float | None:
        return None if self._settled is None else self._settled - self.began

    def overshoot(self) -> float | None:
        # A start away from the target counts as a step, unless something later was far larger.
        step = self.step or self._first * (2 * abs(self._first) >= max(self._above, self._below))
        return 100 * (self._above if step > 0 else self._below) / abs(step) if step else None


class Meter:
    """One `measure` of a scenario. Changes of the target no more than `ramp` seconds apart are one move."""

    def __init__(self, config: MeasureConfig, wiring: Wiring, ramp: float) -> None:
        self.config, self._ramp = config, ramp * (1 + 1e-9)
        self._within, self._has_target = config.within, config.target is not None
        self.bind(wiring)
        self._from_ns = to_ns(config.after)
        self._until_ns = math.inf if config.before is None else to_ns(config.before)
        self._last: tuple[float, float, float] | None = None  # value, target and weight, if all were usable
        self._time: float | None = None
        self._earlier_target: float | None = None
        self._earlier_output: float | None = None
        self._origin: float | None = None  # sums are taken from the first value, to keep their digits
        self._low, self._high = math.inf, -math.inf
        self._span = self._lost = self._sum = self._squares = self._outside = self._travel = 0.0
        self._iae = self._ise = self._peak = self._weighted = self._weights = self._output_travel = 0.0
        self._response: _Response | None = None
        self._largest: _Response | None = None

    def bind(self, wiring: Wiring) -> None:
        config = self.config
        self.value, self.target, self._weight, self.output = (
            expression.bind(lambda read: wiring.signal(read.name))
            for expression in (
                config.of,
                config.target or Expression("0"),
                config.weight or Expression("1"),
                config.output or Expression("0"),
            )
        )

    def look_ahead(self) -> None:
        """Note how things stand before the window, so that a step in its first sample is seen as one."""
        self._earlier_target, self._earlier_output = (
            None if quality is BAD else value for value, quality in (self.target(), self.output())
        )

    def observe(self, time_ns: int) -> None:
        if time_ns < self._from_ns:
            self.look_ahead()
            return
        if time_ns > self._until_ns:
            return
        time, last = time_ns / NS, self._last
        value, quality = self.value()
        if self._time is not None:
            if last is None or quality is BAD:
                self._lost += time - self._time
            else:
                before, target, weight = last
                self._integrate(time - self._time, value, before, target, weight)
                if self._response is not None:
                    self._response.see(time, target - value)
        self._time = time
        if quality is not BAD:
            if value < self._low:
                self._low = value
            if value > self._high:
                self._high = value
        if time_ns == self._until_ns:  # what the controller does now belongs to the time after
            return

        output, output_quality = self.output()
        if output_quality is not BAD:
            if self._earlier_output is not None:
                self._output_travel += abs(output - self._earlier_output)
            self._earlier_output = output
        (target, target_quality), (weight, weight_quality) = self.target(), self._weight()
        if quality is BAD or target_quality is BAD or weight_quality is BAD or output_quality is BAD:
            self._last = None
            return
        self._last = (value, target, weight if weight > 0 else 0.0)  # or the mean could pass the peak
        if self._has_target and (target != self._earlier_target or self._response is None):
            self._follow_target(time, target, target - value)

    def _integrate(self, dt: float, value: float, before: float, target: float, weight: float) -> None:
        if self._origin is None:
            self._origin = before
        first, second = before - self._origin, value - self._origin
        self._span += dt
        self._sum += dt * (first + second)
        self._squares += dt * (first * first + second * second)
        self._travel += abs(value - before)
        if within := self._within:
            low, high = within
            self._outside += dt * ((not low <= before <= high) + (not low <= value <= high))
        first, second = abs(target - before), abs(target - value)
        area = dt * (first + second)
        self._iae += area
        self._ise += dt * (first * first + second * second)
        self._weighted += weight * area
        self._weights += weight * dt
        if first > self._peak or second > self._peak:
            self._peak = max(first, second)

    def _follow_target(self, time: float, target: float, error: float) -> None:
        change = 0.0 if self._earlier_target is None else target - self._earlier_target
        self._earlier_target, response = target, self._response
        if response is not None and change * response.step > 0 and time - response.moved <= self._ramp:
            response.step, response.moved = response.step + change, time
            response.see(time, error)
        else:
            self._largest = self._largest_response()
            self._response = _Response(time, change, error, self.config.band)

    def _largest_response(self) -> _Response | None:
        """The earliest, of those that differ only by rounding."""
        best, latest = self._largest, self._response
        return latest if best is None or (latest and abs(latest.step) > abs(best.step) * (1 + 1e-9)) else best

    def figures(self) -> Figures:
        span, response = self._span, self._largest_response()
        found: Figures = {"bad": 100 * self._lost / (span + self._lost) if self._lost else 0.0}
        if span:
            mean = self._sum / 2 / span
            found |= {
                "mean": (self._origin or 0.0) + mean,
                "deviation": math.sqrt(max(self._squares / 2 / span - mean * mean, 0.0)),
                "min": float(self._low),
                "max": float(self._high),
                "travel": self._travel,
                "outside": 50 * self._outside / span,
                "iae": self._iae / 2,
                "ise": self._ise / 2,
                "peak_error": float(self._peak),
                "mean_error": self._weighted / 2 / self._weights if self._weights > 0 else None,
                "overshoot": response.overshoot() if response else None,
                "settling": response.settling() if response else None,
                "output_travel": self._output_travel,
            }
        values = ((name, found.get(name)) for name in self.config.figures)
        return {name: value if value is not None and math.isfinite(value) else None for name, value in values}
