"""The vocabulary of plant-file sections. Each key is declared once; checks and schema derive from that."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Final, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, PlainValidator, WithJsonSchema

from loopwright.core.durations import (
    DURATION_PATTERN,
    RATE_PATTERN,
    format_duration,
    parse_duration,
    parse_rate,
)
from loopwright.core.signals import HUGE, Kind, Port, Value
from loopwright.core.text import suggest

Path = tuple[str | int, ...]
"""The keys and list positions that lead to a place in the plant file."""

MAX_DELAY_SAMPLES: Final = 1_000_000


class ConfigError(ValueError):
    """Something wrong at `path`, counted from the section that reports it. Say the cause and the remedy."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path: Path = path


Restart = Literal["commanded", "resume"]


class Section(BaseModel):
    """A mapping in the plant file. An attribute's docstring is that key's documentation."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True)

    stand_ins: ClassVar[Mapping[str, Any]] = {}
    """Harmless values for required keys that are missing or wrong, so that the rest can still be checked."""
    misnomers: ClassVar[Mapping[str, str]] = {}
    """What people call a key by mistake, and the key."""

    def problems(self) -> Iterator[ConfigError]:
        """Faults in the keys taken together. It is called once each key is valid by itself."""
        return iter(())


@dataclass(frozen=True)
class _Tunable:
    """Marks a key, through `Annotated`, as a parameter that can be read and set while running."""


TUNABLE: Final = _Tunable()


class Ref(str):
    """The name of a signal that a section reads."""

    __slots__ = ()


def describe(value: object) -> str:
    """A value from a plant file, as an error message should show it."""
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    if value is None or isinstance(value, bool):
        return {None: "nothing", True: "true", False: "false"}[value]
    shown = repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."


def number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"expected a number, found {describe(value)}; write it as in 1.5, with no unit")
    if not -HUGE < value < HUGE:
        raise ValueError(f"{describe(value)} is not a finite number below 1e100; give an ordinary value")
    return float(value)


def switch(value: object) -> bool:
    if value in (True, "on"):
        return True
    if value in (False, "off"):
        return False
    raise ValueError(f"expected true or false, found {describe(value)}")


def number_or_switch(value: object) -> float | bool:
    return switch(value) if isinstance(value, bool) or value in ("on", "off") else number(value)


def coerce(port: Port, value: object) -> Value:
    """A user's value as `port` carries it. Raises ValueError if it is of another kind."""
    if port.kind is Kind.NUMBER:
        return number(value)
    if port.kind is Kind.SWITCH:
        return switch(value)
    if value not in port.choices:
        raise ValueError(f"{describe(value)} is not a choice here; {suggest(str(value), port.choices)}")
    return str(value)


def check_delay(delay: float, period: float, *path: str | int) -> None:
    """Refuse a dead time that would need an unreasonably long delay line."""
    if delay > MAX_DELAY_SAMPLES * period:
        raise ConfigError(
            f"a delay of {format_duration(delay)} is over the limit of {MAX_DELAY_SAMPLES:,} scans of "
            f"{format_duration(period)}; shorten it or lengthen the period",
            *path,
        )


def _whole(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int):
        raise ValueError(f"expected a whole number, found {describe(value)}")
    return value


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"expected text, found {describe(value)}; put it in quotes")
    return str(value)


def _pair(value: object) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected two numbers, found {describe(value)}; write them as in [0, 100]")
    first, second = number(value[0]), number(value[1])
    if first == second:
        raise ValueError(f"both ends are {first:g}; they must differ")
    return first, second


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the limits are reversed; put the lower first: [{pair[1]:g}, {pair[0]:g}]")
    return pair


def _ref(value: object) -> Ref:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"expected the name of a signal, found {describe(value)}")
    if not re.fullmatch(r"[A-Za-z_][\w.]*|previous\(.*\)", value.strip()) or value.lower() in ("nan", "inf"):
        remedy = "write a number as in 1.5, and put arithmetic in a calc block"
        raise ValueError(f"{describe(value)} is neither the name of a signal nor a finite number; {remedy}")
    return Ref(value.strip())


def _past_ref(value: object) -> Ref:
    name = _ref(value)
    return name if name.endswith(")") else Ref(f"previous({name})")


def _number_or_ref(value: object) -> float | Ref:
    return _ref(value) if isinstance(value, str) else number(value)


def _size(value: object) -> int:
    match = re.fullmatch(r"(\d{1,6}(?:\.\d+)?) *([MG])B", str(value))
    if not match or not (size := round(float(match[1]) * {"M": 1e6, "G": 1e9}[match[2]])) >= 1e6:
        raise ValueError(f"{describe(value)} is not a size of 1MB or more; write it as in 500MB or 2GB")
    return size


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError("it cannot be negative; remove the sign (a loop takes its own from action)")
    return value


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError("it must be above zero; where the key is optional, leave it out to switch it off")
    return value


def _schema(**keys: Any) -> WithJsonSchema:
    return WithJsonSchema(keys)


def between(low: float, high: float) -> AfterValidator:
    """Limits for a number, to be used in `Annotated`."""

    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(f"{value} is out of range; give {low} to {high}")
        return value

    return AfterValidator(check)


_ON_OFF: Final = {"enum": [True, False, "on", "off", 0, 1]}

Number = Annotated[float, PlainValidator(number), _schema(type="number")]
NotNegative = Annotated[Number, AfterValidator(_not_negative)]
Positive = Annotated[Number, AfterValidator(_positive)]
Whole = Annotated[int, PlainValidator(_whole), _schema(type="integer")]
Switch = Annotated[bool, PlainValidator(switch), _schema(**_ON_OFF)]
NumberOrSwitch = Annotated[
    float | bool, PlainValidator(number_or_switch), _schema(anyOf=[{"type": "number"}, _ON_OFF])
]
Text = Annotated[str, PlainValidator(_text), _schema(type=["string", "integer"])]
Pair = Annotated[
    tuple[float, float],
    PlainValidator(_pair),
    _schema(type="array", items={"type": "number"}, minItems=2, maxItems=2),
]
Limits = Annotated[Pair, AfterValidator(_ascending)]
SignalName = Annotated[Ref, PlainValidator(_ref), _schema(type="string")]
PastSignalName = Annotated[Ref, PlainValidator(_past_ref), _schema(type="string")]
"""A signal as it was at the end of the last scan, so that reading it closes no wiring cycle."""
NumberOrSignal = Annotated[float | Ref, PlainValidator(_number_or_ref), _schema(type=["number", "string"])]
SignedDuration = Annotated[
    float,
    PlainValidator(parse_duration),
    _schema(anyOf=[{"type": "string", "pattern": DURATION_PATTERN}, {"const": 0}]),
]
Duration = Annotated[SignedDuration, AfterValidator(_not_negative)]
PositiveDuration = Annotated[SignedDuration, AfterValidator(_positive)]
Size = Annotated[int, PlainValidator(_size), _schema(type="string", pattern=r"^[0-9.]+ *[MG]B$")]
SignedRate = Annotated[float, PlainValidator(parse_rate), _schema(type="string", pattern=RATE_PATTERN)]
Rate = Annotated[SignedRate, AfterValidator(_positive)]


def number_or_hold(value: object) -> float | bool | None:
    """None stands for `hold`."""
    if isinstance(value, str) and value not in ("on", "off"):
        if value != "hold":
            raise ValueError(f"expected a value or the word hold, found {describe(value)}")
        return None
    return number_or_switch(value)


ValueOrHold = Annotated[
    float | bool | None,
    PlainValidator(number_or_hold),
    _schema(anyOf=[{"type": "number"}, _ON_OFF, {"const": "hold"}]),
]


class Described(Section):
    """A section for something that has a name of its own on the plant."""

    label: Text = ""
    """The plant's own tag, such as FT-101."""
    description: Text = ""
    """What it is, in the plant's words."""
