"""The plant-file keys of a stepper, its profile, and the arithmetic of its steps."""

from collections.abc import Iterator
from typing import Annotated, Final, Literal

from pydantic import Field, PlainValidator, WithJsonSchema

from loopwright.core.config import (
    ConfigError,
    Limits,
    Number,
    PositiveDuration,
    Rate,
    Section,
    Switch,
    Whole,
    between,
    describe,
)
from loopwright_drivers.modbus.codec import FORMATS
from loopwright_drivers.modbus.config import LinkedConfig, OutputTag
from loopwright_drivers.modbus.register import Register, WireAddress
from loopwright_drivers.profile import Profile, Write

_FIELDS: Final = ("position", "speed", "acceleration")
Word = Annotated[Whole, between(0, 0xFFFF)]
Bit = Annotated[Whole, between(0, 15)]


def _move_word(value: object) -> int | str:
    if value in _FIELDS or (type(value) is int and 0 <= value <= 0xFFFF):
        return value
    raise ValueError(f"expected 0 to 65535, or one of {', '.join(_FIELDS)}, found {describe(value)}")


MoveWord = Annotated[
    int | str,
    PlainValidator(_move_word),
    WithJsonSchema({"anyOf": [{"type": "integer"}, {"enum": list(_FIELDS)}]}),
]


class Move(Section):
    holding: WireAddress
    """The first register."""
    words: list[MoveWord] = Field(min_length=1, max_length=32)
    """What one write puts there to start a move to an absolute position: numbers, `position` (in the type
    and order of the position register), `speed` and `acceleration`. The last word starts it."""

    def problems(self) -> Iterator[ConfigError]:
        if self.words.count("position") != 1:
            yield ConfigError("a move needs its target; give position once", "words")


class StatusBits(Register):
    fault: Bit
    """The bit that says that the drive has a fault."""
    enabled: Bit
    """The bit that says that it is enabled."""
    busy: Bit
    """The bit that says that it is moving."""
    homed: Bit | None = None
    """The bit that says that it has been homed since it was switched on."""

    def further_problems(self) -> Iterator[ConfigError]:
        if self.data_type != "uint16":
            yield ConfigError("the status is one register; give a holding or input address, and no type")


class StepperProfile(Profile):
    status: StatusBits
    """The status word."""
    position: Register
    """The position, in steps."""
    alarm: Register | None = None
    """The code of a fault. It is read only while there is one."""
    move: Move
    """How to start a move."""
    speed_unit: Literal["steps/s", "rpm"] = "steps/s"
    """The unit of `speed` in a move."""
    enable: Write
    """Enables the drive."""
    disable: Write
    """Disables it."""
    stop: Write
    """Stops a move."""
    home: Write | None = None
    """Starts homing."""
    zero: Write | None = None
    """Calls the present position zero."""
    clear: Write | None = None
    """Clears a fault."""

    def problems(self) -> Iterator[ConfigError]:
        if self.position.type not in ("int16", "int32", "uint16", "uint32"):
            yield ConfigError("steps are whole; give a type such as int32", "position")


class Axis(OutputTag):
    range: Limits
    """The limits of travel, in engineering units."""
    steps_per_unit: Number
    """Steps for each engineering unit. It is negative if the value falls as the count rises."""
    origin: Number = 0.0
    """The engineering value at step zero, where homing ends."""
    speed: Rate
    """The speed of a move in engineering units, as in `2/s`."""
    backlash: Annotated[Whole, between(0, 1_000_000)] = 0
    """The steps lost in the gears on reversing. They are added to the move."""
    tolerance: Annotated[Whole, between(0, 1_000_000)] = 0
    """How many steps from its target the drive may stop."""

    def problems(self) -> Iterator[ConfigError]:
        yield from self.check_safe(*self.range)
        if self.travel < 2:
            yield ConfigError("the whole range is under two steps; check this and range", "steps_per_unit")

    @property
    def travel(self) -> float:
        """In steps."""
        return abs(self.steps_per_unit) * (self.range[1] - self.range[0])

    def steps(self, value: float) -> int:
        """From the origin and not from the last move, so no remainder builds up. Never outside `range`."""
        low, high = sorted((end - self.origin) * self.steps_per_unit for end in self.range)
        return int(
            min(
                max(round((value - self.origin) * self.steps_per_unit), -(-(low - 1e-6) // 1)),
                (high + 1e-6) // 1,
            )
        )

    def value(self, steps: float) -> float:
        return self.origin + steps / self.steps_per_unit


class StepperConfig(LinkedConfig):
    profile: StepperProfile
    """The register map: a shipped name, the path of a file, or a mapping. The default is `generic`."""
    outputs: dict[str, Axis] = Field(min_length=1, max_length=1)
    """One tag: the position to go to."""
    homing: Literal["required", "optional"] = "required"
    """`required`: it does not move until it has been homed or zeroed. `optional`: the count that the drive
    has at the start is trusted."""
    enable: Switch = True
    """Whether to enable the drive at the start."""
    move_timeout: PositiveDuration | None = None
    """A move or homing that takes longer is a fault. The default is twice the whole travel, plus 2 s."""
    steps_per_rev: Annotated[Whole, between(1, 1_000_000)] = 10_000
    """As the drive is set, for a profile whose speed is in rpm."""
    acceleration: Word = 100
    """The profile's `acceleration` word, in the drive's own unit."""

    @property
    def axis(self) -> Axis:
        return next(iter(self.outputs.values()))

    @property
    def steps_per_speed_unit(self) -> float:
        """Steps a second for each count of the speed word."""
        return self.steps_per_rev / 60 if self.profile.speed_unit == "rpm" else 1.0

    @property
    def speed_word(self) -> int:
        return round(self.axis.speed * abs(self.axis.steps_per_unit) / self.steps_per_speed_unit)

    def check_reach(self) -> None:
        """Raises ConfigError if the drive's registers cannot hold what the axis needs."""
        axis, path = self.axis, ("outputs", next(iter(self.outputs)))
        if not 1 <= self.speed_word <= 0xFFFF:
            unit = self.profile.speed_unit
            raise ConfigError(
                f"this is {self.speed_word} {unit}, and the drive takes 1 to 65535; change it", *path, "speed"
            )
        form = FORMATS[self.profile.position.data_type]
        if not all(form.low <= axis.steps(end) <= form.high - axis.backlash for end in axis.range):
            raise ConfigError(
                "the drive cannot count so far; check origin and steps_per_unit", *path, "range"
            )
        if self.write_function == "single":
            raise ConfigError("a move is one write of several registers; use auto", "write_function")
