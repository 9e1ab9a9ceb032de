"""A model that is given by its differential and algebraic equations."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Annotated, Any, ClassVar, Final, NamedTuple, TypeVar

from loopwright.core.component import Context
from loopwright.core.config import ConfigError, Number, Positive, PositiveDuration, between
from loopwright.core.durations import NS
from loopwright.core.model import Model, ModelConfig
from loopwright.core.signals import BAD, GOOD, HUGE, Port, clamp
from loopwright.core.solvers import Undefined, integrate, solve
from loopwright.core.text import describe_failure

MOST_EVALUATIONS: Final = 100_000
"""In one step. It turns equations that chatter or ring for ever into an error."""
UNLIMITED: Final = (-math.inf, math.inf)
_SHOWN: Final = 20

Values = SimpleNamespace
"""Each variable as an attribute of its name."""


class EquationError(Exception):
    """The equations cannot be followed any further."""


class Variable(NamedTuple):
    initial: float = 0.0
    """An input's nominal value, a state's first, or the first guess of an unknown. An output has none."""
    meaning: str = ""
    unit: str = ""
    limits: tuple[float, float] = UNLIMITED
    """An input or output is clamped to these, a state stops at them, and an unknown is sought within them."""


@dataclass(frozen=True, kw_only=True)
class Variables:
    """Each becomes a port. A number stands for a Variable with that `initial`."""

    inputs: Mapping[str, float | Variable] = field(default_factory=dict)
    states: Mapping[str, float | Variable] = field(default_factory=dict)
    unknowns: Mapping[str, float | Variable] = field(default_factory=dict)
    outputs: Mapping[str, Variable] | Sequence[str] = ()
    per: float = 1.0
    """The time that the derivatives refer to, in seconds: 60 if they are per minute."""

    def groups(self) -> list[dict[str, Variable]]:
        """The inputs, states, unknowns and outputs. Raises ConfigError if they cannot be used."""
        for key in ("inputs", "states", "unknowns"):
            if not isinstance(getattr(self, key), Mapping):
                raise ConfigError(f"{key} must give each name a starting value, as in {{'x': 0}}")
        if isinstance(self.outputs, str):
            raise ConfigError(f"outputs must be a list of names; write [{self.outputs!r}]")
        outputs = self.outputs if isinstance(self.outputs, Mapping) else dict.fromkeys(self.outputs, 0.0)
        groups = [
            {name: one if isinstance(one, Variable) else Variable(one) for name, one in group.items()}
            for group in (self.inputs, self.states, self.unknowns, outputs)
        ]
        for name, count in Counter(name for group in groups for name in group).items():
            if count > 1 or not name.isidentifier():
                raise ConfigError(f"{name!r} cannot name a variable; use each name once, spelt as in Python")
        for name, one in (groups[0] | groups[1] | groups[2]).items():
            if not (one.limits[0] <= one.initial <= one.limits[1] and abs(one.initial) < HUGE):
                raise ConfigError(f"{name} starts at {one.initial:g}; give a finite value within its limits")
        for name, one in groups[3].items():
            if not one.limits[0] <= one.limits[1]:
                raise ConfigError(f"the limits of {name} are {one.limits}; give the lower one first")
        if not 0 < self.per < HUGE:
            raise ConfigError(f"per is {self.per:g}; give the derivatives' unit of time, in seconds")
        return groups


class EquationConfig(ModelConfig):
    tolerance: Annotated[Number, between(1e-12, 1e-3)] = 1e-9
    """The error allowed in each step of the integration, as a share of the state."""
    absolute_tolerance: Positive = 1e-12
    """The error allowed in a state that is near zero. Lower it for states that matter below 1e-6."""
    time_constant: PositiveDuration | None = None
    """The shortest time in which its results change much. With it, a model that they feed gets them more
    often than once a scan. Leave it out if they can jump with an input."""


EquationConfigT = TypeVar("EquationConfigT", bound=EquationConfig)


class EquationModel(Model[EquationConfigT]):
    """Write `variables` and `derivatives`; with outputs, `outputs`; and with unknowns, `residuals`.

    The last three are called many times in a step, at trial values too, so they must keep nothing. Where the
    equations have no value they may raise ArithmeticError or ValueError, or give NaN.
    """

    Config: ClassVar[type[Any]] = EquationConfig
    state = ("_states", "_unknowns")

    @classmethod
    def variables(cls, config: EquationConfigT) -> Variables:
        raise NotImplementedError

    def outputs(self, v: Values) -> Mapping[str, float]:
        """The value of each output, from the inputs, states and unknowns. The two below see these as well."""
        return {}

    def residuals(self, v: Values) -> Mapping[str, float]:
        """For each unknown, something that is zero when the unknowns are right."""
        return {}

    def derivatives(self, v: Values) -> Mapping[str, float]:
        """The rate of change of each state."""
        return {}

    @classmethod
    def ports(cls, config: EquationConfigT) -> Sequence[Port]:
        inputs, *results = cls.variables(config).groups()
        return [
            *(
                Port(name, one.meaning, unit=one.unit, settable=True, initial=float(one.initial))
                for name, one in inputs.items()
            ),
            *(Port(name, one.meaning, unit=one.unit) for group in results for name, one in group.items()),
        ]

    def __init__(self, config: EquationConfigT, context: Context) -> None:
        super().__init__(config, context)
        declared = self.variables(config)
        inputs, states, unknowns, outputs = declared.groups()
        self._per = declared.per
        self._inputs = [(name, context.port(name), one.limits) for name, one in inputs.items()]
        self._results = {name: context.port(name) for name in (*states, *unknowns, *outputs)}
        self._state_limits, self._unknown_limits, self._output_limits = (
            {name: one.limits for name, one in group.items()} for group in (states, unknowns, outputs)
        )
        self._stops = [(n, *one.limits) for n, one in enumerate(states.values()) if one.limits != UNLIMITED]
        self._states = [float(one.initial) for one in states.values()]
        self._unknowns = self._guess = [float(one.initial) for one in unknowns.values()]
        self._held: dict[str, float] = {}
        self._evaluations = 0
        self.time_constant = config.time_constant or self.time_constant

    def advance(self, elapsed_ns: int) -> None:
        if not (self._states and elapsed_ns):
            return
        self._begin()
        config, span = self.config, elapsed_ns / NS / self._per
        try:
            end = integrate(self._rates, self._states, span, config.tolerance, config.absolute_tolerance)
        except Undefined as error:
            raise EquationError(
                f"cannot integrate from {_show(self._known(self._states))}: {error}"
            ) from None
        self._states = self._stopped(end)

    def observe(self) -> None:
        self._begin()
        values = self._known(self._states)
        try:
            values = self._complete(values)
        except Undefined:
            values |= dict.fromkeys((*self._unknown_limits, *self._output_limits), math.nan)
        for name, signal in self._results.items():
            signal.give(values[name], BAD if math.isnan(values[name]) else GOOD)

    def _begin(self) -> None:
        self._held = {name: clamp(signal.value, *limits) for name, signal, limits in self._inputs}
        self._evaluations = 0

    def _stopped(self, states: list[float]) -> list[float]:
        for index, low, high in self._stops:
            states[index] = clamp(states[index], low, high)
        return states

    def _known(self, states: list[float]) -> dict[str, float]:
        return self._held | dict(zip(self._state_limits, states, strict=True))

    def _rates(self, states: list[float]) -> list[float]:
        values = self._complete(self._known(self._stopped(states)))
        rates = self._defined(self.derivatives, "derivative", self._state_limits, values)
        for index, low, high in self._stops:
            if states[index] == (low if rates[index] < 0 else high):
                rates[index] = 0.0
        return rates

    def _complete(self, known: dict[str, float]) -> dict[str, float]:
        """With the unknowns and the outputs added."""
        if not self._unknowns:
            return self._with_outputs(known)

        def trying(unknowns: list[float]) -> dict[str, float]:
            return self._with_outputs(known | dict(zip(self._unknown_limits, unknowns, strict=True)))

        def residuals(unknowns: list[float]) -> list[float]:
            return self._defined(self.residuals, "residual", self._unknown_limits, trying(unknowns))

        found = solve(residuals, self._unknowns, self._guess, list(self._unknown_limits.values()))
        if found is None:
            raise Undefined(
                f"no solution was found for {', '.join(self._unknown_limits)} at {_show(known)}; "
                "if there is one, give a closer guess, or limits"
            )
        self._unknowns = found
        return trying(found)

    def _with_outputs(self, values: dict[str, float]) -> dict[str, float]:
        if limits := self._output_limits:
            outputs = self._call(self.outputs, limits, values)
            return values | {
                name: clamp(one, *limits[name]) for name, one in zip(limits, outputs, strict=True)
            }
        return values

    def _defined(
        self,
        method: Callable[[Values], Mapping[str, float]],
        what: str,
        names: Collection[str],
        values: dict[str, float],
    ) -> list[float]:
        self._evaluations += 1
        if self._evaluations > MOST_EVALUATIONS:
            raise EquationError(
                f"one step took over {MOST_EVALUATIONS:,} evaluations, near {_show(values)}; smooth any "
                "switch that chatters, shorten the scan period, or loosen the tolerance"
            )
        results = self._call(method, names, values)
        if math.isnan(sum(results)):
            name = next(name for name, one in zip(names, results, strict=True) if math.isnan(one))
            raise Undefined(
                f"the {what} of {name} has no finite value at {_show(values)}; look for a division by zero, "
                "an overflow, or a root or logarithm of a negative, which limits on a state can prevent"
            )
        return results

    def _call(
        self,
        method: Callable[[Values], Mapping[str, float]],
        names: Collection[str],
        values: dict[str, float],
    ) -> list[float]:
        """What it gives for each of these names, with NaN for whatever is not a finite real number."""
        try:
            given = method(Values(**values))
        except (ArithmeticError, ValueError) as error:
            raise Undefined(f"{describe_failure(error)}, with {_show(values)}") from None
        except Exception as error:
            raise EquationError(describe_failure(error)) from error
        try:
            if len(given) == len(names):
                return [
                    float(one) if not (one := given[name]).imag and -HUGE < one < HUGE else math.nan
                    for name in names
                ]
        except (KeyError, IndexError, TypeError, AttributeError, ValueError):
            pass
        wanted = f"a dict with a number for each of {', '.join(names)}"
        raise EquationError(f"{method.__name__} must give {wanted}, not {given!r:.200}")


def _show(values: Mapping[str, float]) -> str:
    """Those with no value come first, since they are the likely cause."""
    names = sorted(values, key=lambda name: not math.isnan(values[name]))
    shown = (f"{name} = {values[name]:.6g}".replace("= nan", "= bad") for name in names[:_SHOWN])
    return ", ".join(shown) + ", ..." * (len(names) > _SHOWN)
