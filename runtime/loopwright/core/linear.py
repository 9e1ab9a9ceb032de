"""Linear systems with dead time, advanced exactly under a held input."""

from collections import deque
from collections.abc import Iterator
from operator import mul
from typing import Annotated, Final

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
)
from loopwright.core.durations import NS, to_ns

MAX_ORDER: Final = 50
_CACHED_STEPS: Final = 32

Matrix = list[list[float]]


class TransferFunction(Section):
    """gain * exp(-delay s) * prod(lead s + 1) / prod(lag s + 1), divided by `per` s if it integrates."""

    gain: Annotated[Number, TUNABLE]
    """Change of output per change of input; for an integrator, per `per` as well."""
    lags: list[PositiveDuration] = Field(default_factory=list, max_length=MAX_ORDER)
    """Time constants of the poles."""
    leads: list[SignedDuration] = Field(default_factory=list, max_length=MAX_ORDER)
    """Time constants of the zeros. A negative one gives an inverse response."""
    delay: Duration = 0.0
    """Dead time. It need not be a whole number of scans."""
    integrator: Switch = False
    """The output ramps while the input is away from rest."""
    per: PositiveDuration = 1.0
    """The time that an integrator's gain refers to."""

    def problems(self) -> Iterator[ConfigError]:
        if len(self.leads) > len(self.lags) + self.integrator:
            yield ConfigError("more leads than lags would need a perfect derivative; add a lag", "leads")
        if "per" in self.model_fields_set and not self.integrator:
            yield ConfigError("per applies only to an integrator; add integrator: true or remove it", "per")


class DelayLine:
    """Changes of a held value that are on their way. A change never overtakes an earlier one."""

    def __init__(self, value: float) -> None:
        self.output = value
        self.input = value
        self._now = 0
        self._pending: deque[tuple[int, float]] = deque()

    def push(self, value: float, delay_ns: int) -> None:
        if value != self.input:
            self.input = value
            self._pending.append((self._now + delay_ns, value))
            self.advance(0)

    def until_change(self, at_most_ns: int) -> int:
        """For how much of the coming time the output stays as it is."""
        return min(at_most_ns, self._pending[0][0] - self._now) if self._pending else at_most_ns

    def advance(self, elapsed_ns: int) -> None:
        self._now += elapsed_ns
        pending = self._pending
        while pending and pending[0][0] <= self._now:
            self.output = pending.popleft()[1]


class LinearSystem:
    """A transfer function without its gain, in deviations from rest.

    It is a chain of first-order sections, which stays well conditioned with repeated or widely spread
    time constants. Each step is cut where a delayed change arrives, and each piece is advanced by the
    matrix exponential, so the result is exact for any step length and any dead time.
    """

    def __init__(self, model: TransferFunction) -> None:
        self._delay_ns = to_ns(model.delay)
        self._line = DelayLine(0.0)
        self._rates, self._output = _realise(model)
        self._states = [0.0] * len(self._rates)
        self._transitions: dict[int, Matrix] = {}

    def output(self, value: float) -> float:
        """The output now, if `value` is the input now."""
        arriving = self._line.output if self._delay_ns else value
        result: float = sum(map(mul, self._output, [*self._states, arriving]))
        return result

    def advance(self, value: float, elapsed_ns: int) -> None:
        line = self._line
        line.push(value, self._delay_ns)
        while elapsed_ns:
            piece = line.until_change(elapsed_ns)
            if self._states:
                held = [*self._states, line.output]
                self._states = [sum(map(mul, row, held)) for row in self._transition(piece)]
            line.advance(piece)
            elapsed_ns -= piece

    def _transition(self, elapsed_ns: int) -> Matrix:
        if elapsed_ns not in self._transitions:
            # Imported here because a controller on the plant never needs them, and they are large.
            import numpy as np
            from scipy.linalg import expm

            if len(self._transitions) >= _CACHED_STEPS:
                self._transitions.clear()
            augmented = np.array([*self._rates, [0.0] * len(self._output)])
            self._transitions[elapsed_ns] = expm(augmented * (elapsed_ns / NS))[:-1].tolist()
        return self._transitions[elapsed_ns]


def _realise(model: TransferFunction) -> tuple[Matrix, list[float]]:
    """The rows [A B] and [C D], each of which multiplies [states, input]."""
    # Each section is (lead s + 1) / (time s + leak): a lag leaks, an integrator does not.
    sections = [(lag, 1.0) for lag in sorted(model.lags, reverse=True)]
    if model.integrator:
        sections.append((model.per, 0.0))
    leads = sorted(model.leads, key=abs, reverse=True) + [0.0] * len(sections)
    feed = [0.0] * len(sections) + [1.0]
    rates = []
    for index, (time, leak) in enumerate(sections):
        rate = [weight / time for weight in feed]
        rate[index] -= leak / time
        rates.append(rate)
        feed = [leads[index] * weight for weight in rate]
        feed[index] += 1.0
    return rates, feed
