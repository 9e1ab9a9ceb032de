"""Commands: the one way in which anyone changes a running plant."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Final, Literal, get_args

from pydantic import AfterValidator, TypeAdapter, ValidationError

from loopwright.core.config import Number, NumberOrSwitch, number
from loopwright.core.durations import format_duration
from loopwright.core.text import show_value

Role = Literal["viewer", "operator", "engineer"]
ROLES: Final = get_args(Role)


def _seconds(value: float) -> float:
    if not 0 <= number(value) < 1e9:
        raise ValueError("expected a time in seconds")
    return value


Seconds = Annotated[float, AfterValidator(_seconds)]


@dataclass(frozen=True, kw_only=True)
class _Signed:
    who: str = ""
    """For the journal."""
    role: Role = "engineer"


def _lasting(seconds: float | None) -> str:
    return "" if seconds is None else f" for {format_duration(seconds)}"


@dataclass(frozen=True)
class Set(_Signed):
    """Give values to ports, parameters and unwritten outputs, spelt as in a plant file. All or none apply."""

    values: Mapping[str, object]
    repeated: tuple[str, ...] = ()
    """The names whose values the sender is only saying again; see `repeats`."""

    def __str__(self) -> str:
        return "set " + ", ".join(f"{name} = {show_value(value)}" for name, value in self.values.items())


@dataclass(frozen=True)
class Reset(_Signed):
    """Reset a tripped interlock, a block, or an output that a fault or a restart has stopped."""

    name: str

    def __str__(self) -> str:
        return f"reset {self.name}"


@dataclass(frozen=True)
class Ack(_Signed):
    """Acknowledge an alarm, or with no name, all of them."""

    name: str | None = None

    def __str__(self) -> str:
        return f"ack {self.name or 'all'}"


@dataclass(frozen=True)
class Shelve(_Signed):
    """Silence an alarm, by default for as long as it allows. 0 seconds takes it off the shelf."""

    name: str
    seconds: Seconds | None = None

    def __str__(self) -> str:
        return f"unshelve {self.name}" if self.seconds == 0 else f"shelve {self.name}{_lasting(self.seconds)}"


@dataclass(frozen=True)
class Service(_Signed):
    """Take an alarm out of service, or put it back."""

    name: str
    in_service: bool

    def __str__(self) -> str:
        return f"put {self.name} {'back in' if self.in_service else 'out of'} service"


@dataclass(frozen=True)
class Force(_Signed):
    """Hold an input or output tag at a value, for so long or until further notice. None releases it."""

    tag: str
    value: NumberOrSwitch | None
    seconds: Seconds | None = None

    def __str__(self) -> str:
        if self.value is None:
            return f"release {self.tag}"
        return f"force {self.tag} = {show_value(self.value)}{_lasting(self.seconds)}"


@dataclass(frozen=True)
class Bypass(_Signed):
    """Bypass `INTERLOCK.cause`, by default for as long as the file allows. 0 seconds ends the bypass."""

    name: str
    seconds: Seconds | None = None

    def __str__(self) -> str:
        return (
            f"end the bypass of {self.name}"
            if self.seconds == 0
            else f"bypass {self.name}{_lasting(self.seconds)}"
        )


@dataclass(frozen=True)
class Bump(_Signed):
    """Test a loop by a step of its output, or with a `band`, by a relay. `within` bounds its measurement."""

    loop: str
    step: Number
    seconds: Seconds
    within: tuple[Number, Number]
    band: Number | None = None
    token: str = ""
    """By which whoever asked knows the test again."""

    def __str__(self) -> str:
        kind = "step" if self.band is None else "relay"
        within = f"within {self.within[0]:g} to {self.within[1]:g}"
        return f"test {self.loop} by a {kind} of {self.step:g}{_lasting(self.seconds)}, {within}"


@dataclass(frozen=True)
class EndBump(_Signed):
    """End a test early, and put its loop back."""

    token: str = ""
    reason: str = "it was cancelled"

    def __str__(self) -> str:
        return "end the test"


@dataclass(frozen=True)
class Trouble(_Signed):
    """From the runtime itself: raise the built-in alarm of this name, or with no message, clear it."""

    name: str
    message: str | None


Command = Set | Reset | Ack | Shelve | Service | Force | Bypass | Bump | EndBump | Trouble
_KINDS: Final[dict[str, type[Command]]] = {cls.__name__.lower(): cls for cls in get_args(Command)}


def encode(command: Command) -> dict[str, Any]:
    """As it travels over the socket, and as the flight recorder keeps it."""
    fields = {field.name: getattr(command, field.name) for field in dataclasses.fields(command)}
    return {"do": type(command).__name__.lower(), **fields}


_ADAPTERS: Final[dict[type[Command], TypeAdapter[Command]]] = {
    cls: TypeAdapter(cls) for cls in _KINDS.values()
}


def decode(data: Mapping[str, Any]) -> Command:
    """Raises ValueError for anything that `encode` could not have given."""
    cls = _KINDS.get(str(data.get("do")))
    if cls is None:
        raise ValueError(f"there is no command {str(data.get('do'))[:40]!r}")
    if unknown := data.keys() - {"do", *(field.name for field in dataclasses.fields(cls))}:
        raise ValueError(f"{data['do']} takes no {min(unknown)[:40]!r}")
    try:
        return _ADAPTERS[cls].validate_python({key: value for key, value in data.items() if key != "do"})
    except ValidationError as failure:
        error = failure.errors()[0]
        raise ValueError(f"{error['loc'][0]}: {error.get('ctx', {}).get('error', error['msg'])}") from None
