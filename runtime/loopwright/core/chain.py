"""Sampled filters with a gain of one, as chains of first-order sections.

A pole or zero at z is given by its rate, 1 - z, which keeps its digits when a long time constant is
sampled fast. Complex ones come in conjugate pairs. A section with pole rate a and zero rate b is

    y[k] = w + (a / b) (x[k] - w)        and then        w += a (x[k] - w)

At rest every w equals the input, so the gain is exactly one, whatever the order and the rounding.
"""

import cmath
import math
from collections.abc import Iterable
from itertools import zip_longest
from typing import Any

from loopwright.core.linear import DelayLine
from loopwright.core.state import Stateful


def rate_of(time: complex, period: float) -> complex:
    """The sampled match of the factor (time s + 1): its root is at z = exp(-period / time)."""
    if not time:
        return 1.0
    power = -period / time
    if not power.imag:
        return -math.expm1(min(power.real, 700.0))
    if power.real < -40:
        return 1 + 0j
    return -2 * cmath.exp(power / 2) * cmath.sinh(power / 2)


def rates_of(times: Iterable[complex], period: float) -> list[complex]:
    return [rate_of(time, period) for time in times]


def mean_delay(rates: Iterable[complex]) -> float:
    """By how many samples these poles delay a ramp. As zeros, they would advance it by as many."""
    return sum(1 / rate - 1 for rate in rates).real


class Chain(Stateful):
    """`delay` is in samples. A fraction of one is interpolated, and a negative delay is extrapolated."""

    state = ("_states", "_line", "_in_line")

    def __init__(
        self, zeros: Iterable[complex] = (), poles: Iterable[complex] = (), delay: float = 0
    ) -> None:
        # Slow zeros go with slow poles, so that no section amplifies much more than the whole does.
        pairs = zip_longest(sorted(poles, key=abs), sorted(zeros, key=abs), fillvalue=1.0)
        self._sections: list[tuple[complex, complex]] = [(pole, pole / zero) for pole, zero in pairs]
        self._whole = max(math.floor(round(delay, 9)), 0)
        self.poles = [pole for pole, _ in self._sections]
        self._sections.append((1.0, 1 - round(delay - self._whole, 9)))
        self._zero = 0j if any(isinstance(gain, complex) for _, gain in self._sections) else 0.0
        self.direct = 0.0 if self._whole else math.prod(gain for _, gain in self._sections).real
        """How much of a change of input reaches the output in the same sample."""
        self.settle(0.0)

    def settle(self, value: float) -> None:
        """As if the input had been this for ever."""
        self._states: list[complex] = [value + self._zero] * len(self._sections)
        self._line = DelayLine(value)
        self._in_line = value * self._whole

    def carry_on(self, old: "Chain") -> None:
        """Take over from a chain of other time constants, as nearly as can be."""
        # The slowest sections come first and hold the most. Any new ones rest at the last output.
        size, is_complex = len(self._states), isinstance(self._zero, complex)
        states = [*old._states[: size - 1], *[old._states[-1]] * size][:size]
        self._states = [complex(one) if is_complex else one.real for one in states]
        self._line, self._in_line = old._line, old._in_line
        if old._whole != self._whole:
            self._line.postpone(self._whole - old._whole)
            self._in_line = self._line.content(self._whole)

    def output(self, value: float) -> float:
        """The output of this sample, if `value` is its input. Nothing changes."""
        signal: complex = self._line.output if self._whole else value
        for (_, gain), state in zip(self._sections, self._states, strict=True):
            signal = state + gain * (signal - state)
        return signal.real

    def input_for(self, output: float) -> float:
        """The input that would give this output now. It needs a chain with no whole delay."""
        last = self._line.input
        return last + (output - self.output(last)) / self.direct

    def advance(self, value: float, samples: int = 1) -> None:
        """Move on by samples in which the input was `value`. Over several, only the first lag is exact."""
        line = self._line
        if samples == 1 and not self._whole:  # the usual case, at twice the speed
            line.output = line.input = value
            states = self._states
            passed: complex = value
            for index, (pole, gain) in enumerate(self._sections):
                state = states[index]
                states[index] = state + pole * (passed - state)
                passed = state + gain * (passed - state)
            return
        line.push(value, self._whole)
        while samples:
            piece = line.until_change(samples)
            signal: complex = line.output
            self._in_line += (value - line.output) * piece
            for index, (pole, gain) in enumerate(self._sections):
                state = self._states[index]
                if piece > 1:
                    state = signal + (state - signal) * (1 - pole) ** (piece - 1)
                self._states[index] = state + pole * (signal - state)
                signal = state + gain * (signal - state)
            line.advance(piece)
            samples -= piece

    def response(self, change: Any) -> Any:
        """Its transfer function at this value of 1 - B, or at an array of them."""
        shift = 1 - change
        result = shift**self._whole
        for pole, gain in self._sections:
            result = result * (pole * shift + gain * change) / (pole * shift + change)
        return result

    def stored(self) -> float:
        """The sum of all inputs so far less that of all outputs, found without summing either."""
        pairs = zip(self._sections, self._states, strict=True)
        return self._in_line + sum((1 - gain) / pole * state for (pole, gain), state in pairs).real
