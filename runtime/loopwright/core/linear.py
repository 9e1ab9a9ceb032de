"""Linear systems with dead time, advanced exactly under a held input."""

import cmath
import math
from collections import deque
from collections.abc import Iterator, Sequence
from operator import mul
from typing import Annotated, ClassVar, Final

from pydantic import Field

from loopwright.core.config import (
    TUNABLE,
    ConfigError,
    Duration,
    Number,
    PositiveDuration,
    Section,
    SignedDuration,
    Switch,
    between,
    check_delay,
)
from loopwright.core.durations import NS, to_ns
from loopwright.core.state import Stateful

MAX_ORDER: Final = 50
MOST_LOOPS: Final = 6
_CACHED_STEPS: Final = 32

Matrix = list[list[float]]


class Quadratic(Section):
    """The factor time² s² + 2 damping time s + 1."""

    time: PositiveDuration
    """One over the natural frequency in radians."""
    damping: Annotated[Number, between(-1000, 1000)]
    """The damping ratio. Under 1, the roots are complex."""

    def times(self) -> list[complex]:
        """The time constants of its two first-order factors."""
        spread = self.damping + cmath.sqrt(self.damping**2 - 1) * (1 if self.damping > 0 else -1)
        if spread.imag:
            return [self.time * spread, self.time * spread.conjugate()]
        return [self.time * spread.real, self.time / spread.real]


class TransferFunction(Section):
    """gain * exp(-delay s) * prod(lead s + 1) / prod(lag s + 1), divided by `per` s if it integrates."""

    gain: Annotated[Number, TUNABLE]
    """Change of output per change of input; for an integrator, per `per` as well."""
    lags: list[PositiveDuration] = Field(default_factory=list, max_length=MAX_ORDER)
    """Time constants of the poles."""
    leads: list[SignedDuration] = Field(default_factory=list, max_length=MAX_ORDER)
    """Time constants of the zeros. A negative one gives an inverse response."""
    resonances: list[Quadratic] = Field(default_factory=list, max_length=MAX_ORDER // 2)
    """Pairs of poles, as in `[{time: 10s, damping: 0.3}]`."""
    notches: list[Quadratic] = Field(default_factory=list, max_length=MAX_ORDER // 2)
    """Pairs of zeros, written as resonances are. A negative damping puts them in the right half-plane."""
    delay: Duration = 0.0
    """Dead time. It need not be a whole number of scans."""
    integrator: Switch = False
    """The output ramps while the input is away from rest."""
    per: PositiveDuration = 1.0
    """The time that an integrator's gain refers to."""

    misnomers: ClassVar = {
        "lag": "lags",
        "tau": "lags",
        "lead": "leads",
        "dead_time": "delay",
        "theta": "delay",
    }

    def pole_times(self) -> list[complex]:
        """The time constant of each pole but an integrator's. An oscillating pair is complex."""
        return [*self.lags, *(time for pair in self.resonances for time in pair.times())]

    def zero_times(self) -> list[complex]:
        return [*filter(None, self.leads), *(time for pair in self.notches for time in pair.times())]

    def relative_degree(self) -> int:
        """By how many its poles outnumber its zeros."""
        return len(self.pole_times()) + self.integrator - len(self.zero_times())

    def problems(self) -> Iterator[ConfigError]:
        if self.relative_degree() < 0:
            key = "leads" if self.leads else "notches"
            yield ConfigError(f"more {key} than lags would need a perfect derivative; add a lag", key)
        for index, pair in enumerate(self.resonances):
            if pair.damping <= 0:
                yield ConfigError("it would never settle; make it above zero", "resonances", index, "damping")
        if "per" in self.model_fields_set and not self.integrator:
            yield ConfigError("per applies only to an integrator; add integrator: true or remove it", "per")


Models = Annotated[list[list[TransferFunction]], Field(min_length=1, max_length=MOST_LOOPS)]


def check_shape(models: Models, rows: int, columns: int, key: str) -> Iterator[ConfigError]:
    if len(models) != rows or any(len(row) != columns for row in models):
        remedy = "write {gain: 0} where there is no effect"
        yield ConfigError(f"it needs {rows} rows of {columns} transfer functions; {remedy}", key)


def check_delays(models: Models, period: float, key: str) -> None:
    for index, row in enumerate(models):
        for column, model in enumerate(row):
            check_delay(model.delay, period, key, index, column, "delay")


class Rest(Section):
    input: Number = Field(default=0.0, alias="in")
    """The input at rest."""
    out: Number = 0.0
    """The output at rest."""


class DelayLine(Stateful):
    """Changes of a held value that are on their way. A change never overtakes an earlier one.

    Time is counted in whole units: nanoseconds, or samples.
    """

    state = ("output", "input", "_now", "_pending")

    def __init__(self, value: float) -> None:
        self.output = value
        self.input = value
        self._now = 0
        self._pending: deque[tuple[int, float]] = deque()

    def push(self, value: float, delay: int) -> None:
        if value != self.input:
            self.input = value
            self._pending.append((self._now + delay, value))
            self.advance(0)

    def pass_on(self, value: float, elapsed: int) -> bool:
        """A quick `push` with no delay, and `advance`. Gives False, and does neither, unless it is empty."""
        if self._pending:
            return False
        self.input = self.output = value
        self._now += elapsed
        return True

    def copy(self) -> "DelayLine":
        twin = DelayLine(self.output)
        twin.input, twin._now, twin._pending = self.input, self._now, self._pending.copy()
        return twin

    def postpone(self, by: int) -> None:
        """For a change of delay: what is on its way arrives this much later, or earlier if it is negative."""
        self._pending = deque((due + by, value) for due, value in self._pending)
        self.advance(0)

    def content(self, delay: int) -> float:
        """The sum of what it will give out over the coming `delay`."""
        total, last = self.output * delay, self.output
        for due, value in self._pending:
            total += (value - last) * (self._now + delay - due)
            last = value
        return total

    def until_change(self, at_most: int) -> int:
        """For how much of the coming time the output stays as it is."""
        return min(at_most, self._pending[0][0] - self._now) if self._pending else at_most

    def advance(self, elapsed: int) -> None:
        self._now += elapsed
        pending = self._pending
        while pending and pending[0][0] <= self._now:
            self.output = pending.popleft()[1]


class LinearSystem(Stateful):
    """A transfer function without its gain, in deviations from rest.

    It is a chain of sections, which stays well conditioned with repeated or widely spread time
    constants. Each step is cut where a delayed change arrives, and each piece is advanced by the
    matrix exponential, so the result is exact for any step length and any dead time.
    """

    state = ("_states", "_line")

    def __init__(self, model: TransferFunction, period: float | None = None) -> None:
        """With `period`, all the arithmetic for steps of that length is done now."""
        self._delay_ns = to_ns(model.delay)
        self._rates, self._output, self._rest = realise(model)
        self._transitions: dict[int, Matrix] = {}
        self.settle(0.0)
        if period and self._rates:
            part = self._delay_ns % to_ns(period)
            for piece in {to_ns(period), part, to_ns(period) - part} - {0}:
                self._transition(piece)

    def settle(self, value: float) -> None:
        """As if the input had been this for ever. For an integrator it must be zero."""
        self._line = DelayLine(value)
        self._states = [value * share for share in self._rest]

    def carry_on(self, old: "LinearSystem") -> None:
        """Take over from a system of other time constants, as nearly as can be."""
        self.settle(old._line.output)
        self._line = old._line
        if old._rest == self._rest:
            self._states = old._states

    def output(self, value: float) -> float:
        """The output now, if `value` is the input now."""
        arriving = self._line.output if self._delay_ns else value
        result: float = sum(map(mul, self._output, [*self._states, arriving]))
        return result

    def advance(self, value: float, elapsed_ns: int) -> None:
        line = self._line
        if not self._delay_ns and line.pass_on(value, elapsed_ns):
            self._move(value, elapsed_ns)
            return
        line.push(value, self._delay_ns)
        while elapsed_ns:
            piece = line.until_change(elapsed_ns)
            self._move(line.output, piece)
            line.advance(piece)
            elapsed_ns -= piece

    def _move(self, value: float, elapsed_ns: int) -> None:
        if self._states and elapsed_ns:
            rows = self._transitions.get(elapsed_ns) or self._transition(elapsed_ns)
            held, self._states = [*self._states, value], []
            for row in rows:
                self._states.append(sum(map(mul, row, held)))

    def _transition(self, elapsed_ns: int) -> Matrix:
        if elapsed_ns not in self._transitions:
            if len(self._transitions) >= _CACHED_STEPS:
                self._transitions.popitem()
            self._transitions[elapsed_ns] = transition(self._rates, elapsed_ns / NS)
        return self._transitions[elapsed_ns]


def transition(rates: Matrix, seconds: float) -> Matrix:
    """The rows that take [states, input] to the states this much later, with the input held."""
    if len(rates) == 1 and rates[0][0] <= 0:
        pole, feed = rates[0]
        return [[math.exp(pole * seconds), feed * (math.expm1(pole * seconds) / pole if pole else seconds)]]
    # Imported here because they are large, and many plants never need them.
    import numpy as np
    from scipy.linalg import expm

    augmented = np.array([*rates, [0.0] * (len(rates) + 1)])
    rows: Matrix = expm(augmented * seconds)[:-1].tolist()
    return rows


def realise(model: TransferFunction) -> tuple[Matrix, list[float], list[float]]:
    """The rows [A B] and [C D], each to multiply [states, input], and the states at rest under 1."""
    size = len(model.pole_times()) + model.integrator
    rates: Matrix = []
    rest: list[float] = []

    def unit(index: int) -> list[float]:
        return [float(index == one) for one in range(size + 1)]

    def mix(*terms: tuple[float, Sequence[float]]) -> list[float]:
        return [sum(weight * row[index] for weight, row in terms) for index in range(size + 1)]

    def slope(row: Sequence[float]) -> list[float]:
        return mix(*zip(row, rates, strict=False))

    # Each zero is applied as soon as the poles before it make that possible, the slowest of each first.
    zeros: list[tuple[float, ...]] = [(lead,) for lead in model.leads if lead]
    zeros += [(2 * pair.damping * pair.time, pair.time**2) for pair in model.notches]
    zeros.sort(key=lambda zero: abs(zero[-1]) ** (1 / len(zero)), reverse=True)
    poles: list[tuple[float, float | None]] = [(lag, None) for lag in model.lags]
    poles += [(pair.time, pair.damping) for pair in model.resonances]
    poles.sort(key=lambda pole: pole[0], reverse=True)
    feed, spare = unit(size), 0
    for time, damping in (*poles, *[(model.per, None)] * model.integrator):
        first = unit(len(rates))
        if damping is None:
            leaks = not (model.integrator and len(rates) == size - 1)
            rates.append(mix((1 / time, feed), (-leaks / time, first)))
            rest.append(float(leaks))
        else:
            second = unit(len(rates) + 1)
            rates.append(mix((1 / time, second)))
            rates.append(mix((1 / time, feed), (-1 / time, first), (-2 * damping / time, second)))
            rest += [1.0, 0.0]
        feed, spare = first, spare + 1 + (damping is not None)
        while zeros and len(zeros[0]) <= spare:
            derivative, terms = feed, [(1.0, feed)]
            for weight in zeros.pop(0):
                derivative, spare = slope(derivative), spare - 1
                terms.append((weight, derivative))
            feed = mix(*terms)
    return rates, feed, rest
