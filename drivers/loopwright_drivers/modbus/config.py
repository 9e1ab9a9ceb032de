"""The plant-file keys that every device on a Modbus link has, and those of the `modbus` device."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from loopwright.core.config import (
    ConfigError,
    Described,
    Duration,
    Limits,
    Number,
    Pair,
    Restart,
    Switch,
    Text,
    ValueOrHold,
    Whole,
    between,
)
from loopwright.core.device import DeviceConfig
from loopwright_drivers.modbus.address import LinkKey
from loopwright_drivers.modbus.codec import FORMATS, Order
from loopwright_drivers.modbus.protocol import MAX_READ_BITS, MAX_READ_REGISTERS
from loopwright_drivers.modbus.register import Register


class LinkedConfig(DeviceConfig):
    link: LinkKey
    """`tcp://HOST:PORT`, `rtu+tcp://HOST:PORT` or `rtu:///dev/ttyUSB0?baud=9600&parity=N`. Devices on one
    link share its connection."""
    unit_id: Annotated[Whole, between(0, 255)] = 1
    """The Modbus unit."""
    pause: Annotated[Duration, between(0, 10)] = 0.0
    """How long the link must rest before each request to this device."""
    order: Order = "ABCD"
    """The default `order` for values of more than one register."""
    max_gap: Annotated[Whole, between(0, MAX_READ_BITS)] = 0
    """How many unused addresses one read may cover between two values."""
    max_registers: Annotated[Whole, between(1, MAX_READ_REGISTERS)] = MAX_READ_REGISTERS
    """The most registers in one request. A value is never split."""
    max_bits: Annotated[Whole, between(1, MAX_READ_BITS)] = MAX_READ_BITS
    """The most coils or discrete inputs in one request."""
    write_function: Literal["auto", "single", "multiple"] = "auto"
    """`single` uses only functions 5 and 6, `multiple` only 15 and 16, and `auto` whichever fits."""

    stand_ins: ClassVar = {"link": "tcp://unknown.invalid"}
    misnomers: ClassVar = dict.fromkeys(("slave", "slave_id", "unit", "device_id", "address"), "unit_id")

    def problems(self) -> Iterator[ConfigError]:
        if self.link.rtu and self.unit_id == 0:
            yield ConfigError("on RTU, 0 is a broadcast, which nothing answers; give 1 to 247", "unit_id")


class Tag(Described):
    unit: Text = ""
    """The engineering unit."""


class OutputTag(Tag):
    safe: ValueOrHold
    """The value to write on stopping or on a fault, or `hold` to leave the output as it is."""
    bad_for: Duration = 2.0
    """How long the output holds on a bad value before it goes safe."""
    restart: Restart | None = None
    """As the plant's `restart`, for this output alone. It wins over a block's and the plant's."""

    stand_ins: ClassVar = {"safe": "hold"}

    def check_safe(self, low: float, high: float) -> Iterator[ConfigError]:
        if self.safe is not None and (isinstance(self.safe, bool) or not low <= self.safe <= high):
            yield ConfigError(f"the output cannot take this; give {low:g} to {high:g}, or hold", "safe")


class RegisterOutputTag(OutputTag):
    write: Literal["cyclic", "on-change"] = "cyclic"
    """`cyclic` writes at each poll. `on-change` spares a register that is kept in EEPROM."""
    readback: Switch = True
    """Whether it can be read, to take up from the device's own value."""


class ScaledRegister(Register):
    raw: Pair | None = None
    """The register values at the two ends of `range`. They may fall. Without it the value is not scaled."""
    range: Limits | None = None
    """The span in engineering units. An output is clamped to it."""

    def further_problems(self) -> Iterator[ConfigError]:
        form = FORMATS[self.data_type]
        if self.data_type == "bool":
            for key in ("raw", "range", "valid"):
                if getattr(self, key, None) is not None:
                    yield ConfigError(f"a bool is not scaled or limited; remove {key}", key)
        elif self.raw is not None and self.range is None:
            yield ConfigError("raw needs the engineering values at its ends; add range", "raw")
        elif (span := self.raw or self.range) and not all(form.low <= end <= form.high for end in span):
            message = (
                f"a {self.data_type} holds only {form.low:g} to {form.high:g}; change raw, range or type"
            )
            yield ConfigError(message, "raw" if self.raw else "range")


class InputConfig(ScaledRegister, Tag):
    bad: list[Number] = Field(default_factory=list)
    """Register values by which the instrument says "no reading". 0x8000 and -32768 are the same int16."""
    valid: Limits | None = None
    """Register values outside this are bad. The default is `raw`, widened by 2.5 % of span below and
    6.25 % above, as NAMUR NE 43 widens 4-20 mA."""

    def further_problems(self) -> Iterator[ConfigError]:
        yield from super().further_problems()
        yield from self.check_codes(self.bad, "bad")


class OutputConfig(ScaledRegister, RegisterOutputTag):
    def further_problems(self) -> Iterator[ConfigError]:
        yield from super().further_problems()
        yield from self.check_writable()
        form = FORMATS[self.data_type]
        if self.data_type != "bool":
            yield from self.check_safe(*(self.range or (form.low, form.high)))
        elif self.safe not in (None, 0, 1):
            yield ConfigError("a bool is on or off; give true, false or hold", "safe")


class ModbusConfig(LinkedConfig):
    inputs: dict[str, InputConfig] = Field(default_factory=dict)
    """The tags that it measures."""
    outputs: dict[str, OutputConfig] = Field(default_factory=dict)
    """The tags that it drives."""

    def problems(self) -> Iterator[ConfigError]:
        yield from super().problems()
        if not self.inputs and not self.outputs:
            yield ConfigError("the device has no tags; add inputs or outputs")
        for section, tags in (("inputs", self.inputs), ("outputs", self.outputs)):
            for name, tag in tags.items():
                words = FORMATS[tag.type or "bool"].words
                if words > self.max_registers:
                    yield ConfigError(
                        f"it needs {words} registers in one request; raise max_registers", section, name
                    )
                if words > 1 and section == "outputs" and self.write_function == "single":
                    yield ConfigError(
                        "half written, it would be a wrong value; use write_function: auto", section, name
                    )
