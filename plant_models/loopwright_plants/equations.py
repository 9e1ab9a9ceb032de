"""The `equations` model: a plant written as expressions in the plant file."""

import graphlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import nan
from typing import Annotated, Any, ClassVar, Final

from pydantic import Field, PlainValidator, WithJsonSchema

from loopwright.core.component import Context
from loopwright.core.config import ConfigError, Limits, Number, Path, PositiveDuration, Section, Text
from loopwright.core.equations import UNLIMITED, EquationConfig, EquationModel, Values, Variable, Variables
from loopwright.core.expressions import RESERVED, Expression, Formula, parse_expression
from loopwright.core.signals import BAD, Port, Signal
from loopwright.core.text import closest

_GROUPS: Final = ("constants", "inputs", "states", "unknowns", "outputs")
_MOST: Final = 200


@dataclass(frozen=True)
class _Local:
    """An expression over the model's own names. Unwrapped, its names would be sought among the signals."""

    expression: Expression

    @property
    def names(self) -> list[str]:
        return [read.name for read in self.expression.references]


def _local(value: object) -> _Local:
    expression = parse_expression(value)
    if any(read.previous for read in expression.references):
        raise ValueError("previous() has no meaning between scans; use a state")
    expression.bind(lambda read: Signal(read.name, Port(read.name)))  # refuses a comparison with a word
    return _Local(expression)


Local = Annotated[_Local, PlainValidator(_local), WithJsonSchema({"type": ["string", "number", "boolean"]})]


class _Bounded(Section):
    def variable(self) -> Variable:
        raise NotImplementedError

    def problems(self) -> Iterator[ConfigError]:
        start, _, _, (low, high) = self.variable()
        if not low <= start <= high:
            yield ConfigError(f"it starts at {start:g}, outside these; move one or the other", "limits")


class State(_Bounded):
    initial: Number
    """Its value at the start."""
    derivative: Local
    """Its change per `per`."""
    limits: Limits | None = None
    """It stops at these, as a level does at the floor and the brim."""
    unit: Text = ""
    """The state's unit."""

    stand_ins: ClassVar = {"initial": 0, "derivative": 0}
    misnomers: ClassVar = {"rate": "derivative", "start": "initial", "range": "limits"}

    def variable(self) -> Variable:
        return Variable(self.initial, "", self.unit, self.limits or UNLIMITED)


class Unknown(_Bounded):
    guess: Number
    """Where the first search starts; later ones start at the last solution. Make it of the right size."""
    residual: Local
    """What is zero when the unknowns are right."""
    limits: Limits | None = None
    """Only a solution within these is taken."""
    unit: Text = ""
    """The unknown's unit."""

    misnomers: ClassVar = {"initial": "guess", "equation": "residual", "range": "limits"}

    def variable(self) -> Variable:
        return Variable(self.guess, "", self.unit, self.limits or UNLIMITED)


class EquationsConfig(EquationConfig):
    per: PositiveDuration = 1.0
    """The time that the derivatives refer to."""
    constants: dict[str, Number] = Field(default_factory=dict, max_length=_MOST)
    """Named numbers. Make one an input if a scenario is to change it."""
    inputs: dict[str, Number] = Field(default_factory=dict, max_length=_MOST)
    """The nominal value of each input."""
    states: dict[str, State] = Field(default_factory=dict, max_length=_MOST)
    """What is integrated."""
    unknowns: dict[str, Unknown] = Field(default_factory=dict, max_length=_MOST)
    """What is given only by implicit equations. They are solved together."""
    outputs: dict[str, Local] = Field(default_factory=dict, max_length=_MOST)
    """An expression for each, in any order. Every other expression may use them."""

    misnomers: ClassVar = {"parameters": "constants", "derivatives": "states"}

    def _expressions(self) -> Iterator[tuple[Path, _Local]]:
        yield from ((("states", name, "derivative"), one.derivative) for name, one in self.states.items())
        yield from ((("unknowns", name, "residual"), one.residual) for name, one in self.unknowns.items())
        yield from ((("outputs", name), one) for name, one in self.outputs.items())

    def output_order(self) -> list[str]:
        """Each after those that it uses. Raises CycleError."""
        uses = {
            name: [one for one in local.names if one in self.outputs] for name, local in self.outputs.items()
        }
        return list(graphlib.TopologicalSorter(uses).static_order())

    def problems(self) -> Iterator[ConfigError]:
        known: dict[str, str] = {}
        for group in _GROUPS:
            for name in getattr(self, group):
                if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,63}", name) or name in RESERVED:
                    remedy = "use letters, digits and _, and no reserved word such as in or lambda"
                    yield ConfigError(f"{name!r} cannot be a name; {remedy}", group, name)
                elif known.setdefault(name, group) != group:
                    yield ConfigError(f"{name} is one of the {known[name]} too; rename one", group, name)
        for path, local in self._expressions():
            for name in (name for name in local.names if name not in known):
                remedy = "declare it here; a signal comes in through inputs and ports"
                if match := closest(name, known):
                    remedy = f"did you mean {match}?"
                yield ConfigError(f"this model has no {name}; {remedy}", *path)
        try:
            order = self.output_order()
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            message = f"it depends on itself ({' -> '.join(cycle)}); make one of these an unknown"
            yield ConfigError(message, "outputs", cycle[0])
            return
        used = {name for one in self.unknowns.values() for name in one.residual.names}
        for name in reversed(order):
            if name in used:
                used.update(self.outputs[name].names)
        for name in (name for name in self.unknowns if name not in used and used <= known.keys()):
            yield ConfigError(
                f"no residual depends on {name}, so nothing fixes it; use it in one", "unknowns", name
            )
        if not (self.states or self.unknowns or self.outputs):
            yield ConfigError("it computes nothing; add states, unknowns or outputs")


class Equations(EquationModel[EquationsConfig]):
    """Differential and algebraic equations. Each input, state, unknown and output is a port of its name."""

    Config = EquationsConfig

    @classmethod
    def variables(cls, config: EquationsConfig) -> Variables:
        return Variables(
            inputs=config.inputs,
            states={name: one.variable() for name, one in config.states.items()},
            unknowns={name: one.variable() for name, one in config.unknowns.items()},
            outputs=list(config.outputs),
            per=config.per,
        )

    def __init__(self, config: EquationsConfig, context: Context) -> None:
        super().__init__(config, context)
        # Not the ports themselves, which must never show a solver's trial values.
        self._names = {
            name: Signal(name, Port(name, initial=config.constants.get(name, 0.0)))
            for group in _GROUPS
            for name in getattr(config, group)
        }

        def bind(local: _Local) -> Formula:
            return local.expression.bind(lambda read: self._names[read.name])

        self._outputs = {name: bind(config.outputs[name]) for name in config.output_order()}
        self._residuals = {name: bind(one.residual) for name, one in config.unknowns.items()}
        self._derivatives = {name: bind(one.derivative) for name, one in config.states.items()}

    def _evaluate(self, formulas: Mapping[str, Formula], v: Values, *, keep: bool = False) -> dict[str, Any]:
        names, results = self._names, {}
        for name, value in vars(v).items():
            names[name].value = value  # an expression takes NaN for bad
        for name, formula in formulas.items():
            value, quality = formula()
            results[name] = nan if quality is BAD else value
            if keep:
                names[name].value = results[name]
        return results

    def outputs(self, v: Values) -> Mapping[str, float]:
        return self._evaluate(self._outputs, v, keep=True)

    def residuals(self, v: Values) -> Mapping[str, float]:
        return self._evaluate(self._residuals, v)

    def derivatives(self, v: Values) -> Mapping[str, float]:
        return self._evaluate(self._derivatives, v)
