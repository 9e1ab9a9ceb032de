"""The plant-file keys of the `modbus` device and its tags."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from loopwright.core.config import (
    ConfigError,
    Described,
    Duration,
    Limits,
    Number,
    Pair,
    Switch,
    Text,
    ValueOrHold,
    Whole,
    between,
)
from loopwright.core.device import DeviceConfig
from loopwright_drivers.modbus.address import Link
from loopwright_drivers.modbus.codec import FORMATS, DataType, Order
from loopwright_drivers.modbus.protocol import ADDRESSES, MAX_READ_BITS, MAX_READ_REGISTERS, Table

Address = Annotated[Whole, between(0, ADDRESSES - 1)]
_REFERENCE_TABLES = {0: Table.COIL, 1: Table.DISCRETE, 3: Table.INPUT, 4: Table.HOLDING}


class TagConfig(Described):
    holding: Address | None = None
    """The address of a holding register, zero-based as on the wire."""
    input: Address | None = None
    """The address of an input register."""
    coil: Address | None = None
    """The address of a coil."""
    discrete: Address | None = None
    """The address of a discrete input."""
    ref: Whole | None = None
    """A maker's one-based reference instead: 30001 or 300001 is input 0, 40001 is holding 0, 10001 is
    discrete 0. Give a coil by `coil`."""
    type: DataType | None = None
    """How the registers hold the value. The default is uint16, or bool for a coil, discrete or bit."""
    bit: Annotated[Whole, between(0, 15)] | None = None
    """One bit of the register; 0 is the least significant."""
    order: Order | None = None
    """The bytes as they come on the wire, A being the most significant."""
    raw: Pair | None = None
    """The register values at the two ends of `range`. They may fall. Without it the value is not scaled."""
    range: Limits | None = None
    """The span in engineering units. An output is clamped to it."""
    unit: Text = ""
    """The engineering unit."""

    def locations(self) -> list[tuple[Table, int]]:
        found = [
            (table, address) for table in Table if (address := getattr(self, table.name.lower())) is not None
        ]
        if self.ref is not None:
            digit, number = divmod(self.ref, 10_000 if self.ref < 100_000 else 100_000)
            # A coil's leading zeros are lost in YAML, so its reference could not be told from an address.
            found.append((_REFERENCE_TABLES.get(digit, Table.COIL), number - 1 if digit in (1, 3, 4) else -1))
        return found

    @property
    def data_type(self) -> DataType:
        is_bit = self.bit is not None or self.locations()[0][0].holds_bits
        return self.type or ("bool" if is_bit else "uint16")

    def problems(self) -> Iterator[ConfigError]:
        if len(self.locations()) != 1:
            yield ConfigError(
                "a tag needs exactly one address; give one of holding, input, coil, discrete, ref"
            )
            return
        table, address = self.locations()[0]
        form = FORMATS[self.data_type]
        if not 0 <= address < ADDRESSES:
            yield ConfigError(
                "this is no 1xxxx, 3xxxx or 4xxxx reference; give the wire address instead", "ref"
            )
            return
        if address + form.words > ADDRESSES:
            yield ConfigError(f"a {self.data_type} here runs past the last register; move it")
        if self.data_type != "bool" and (table.holds_bits or self.bit is not None):
            yield ConfigError("a coil, discrete input or bit is a bool; remove type", "type")
        if table.holds_bits and self.bit is not None:
            yield ConfigError("only a register has bits; remove bit", "bit")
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


class InputConfig(TagConfig):
    bad: list[Number] = Field(default_factory=list)
    """Register values by which the instrument says "no reading". 0x8000 and -32768 are the same int16."""
    valid: Limits | None = None
    """Register values outside this are bad. The default is `raw`, widened by 2.5 % of span below and
    6.25 % above, as NAMUR NE 43 widens 4-20 mA."""

    def problems(self) -> Iterator[ConfigError]:
        faults = list(super().problems())
        yield from faults
        for index, code in enumerate(() if faults else self.bad):
            if FORMATS[self.data_type].held_as(code) is None:
                yield ConfigError(
                    f"a {self.data_type} is never {code:g}; change the code or type", "bad", index
                )


class OutputConfig(TagConfig):
    safe: ValueOrHold
    """The value to write on stopping or on a fault, or `hold` to leave the output as it is."""
    bad_for: Duration = 2.0
    """How long the output holds on a bad value before it goes safe."""
    readback: Switch = True
    """Whether the address can be read, to take up from the device's own value."""

    def problems(self) -> Iterator[ConfigError]:
        faults = list(super().problems())
        yield from faults
        if faults:
            return
        if self.locations()[0][0] not in (Table.COIL, Table.HOLDING):
            yield ConfigError("this table is read-only; an output is a holding register or a coil")
        if self.safe is None:
            return
        form = FORMATS[self.data_type]
        low, high = self.range or (form.low, form.high)
        if self.data_type == "bool":
            if self.safe not in (0, 1):
                yield ConfigError("a bool is on or off; give true, false or hold", "safe")
        elif isinstance(self.safe, bool) or not low <= self.safe <= high:
            yield ConfigError(f"the output cannot take this; give {low:g} to {high:g}, or hold", "safe")


class ModbusConfig(DeviceConfig):
    link: Link
    """Where the device is: `tcp://HOST:PORT`. Devices on one link share its connection."""
    unit_id: Annotated[Whole, between(0, 255)] = 1
    """The Modbus unit."""
    order: Order = "ABCD"
    """The default `order` for values of more than one register."""
    max_gap: Annotated[Whole, between(0, MAX_READ_BITS)] = 0
    """How many unused addresses one read may cover between two tags."""
    max_registers: Annotated[Whole, between(1, MAX_READ_REGISTERS)] = MAX_READ_REGISTERS
    """The most registers in one request. A value is never split."""
    max_bits: Annotated[Whole, between(1, MAX_READ_BITS)] = MAX_READ_BITS
    """The most coils or discrete inputs in one request."""
    write_function: Literal["auto", "single", "multiple"] = "auto"
    """`single` uses only functions 5 and 6, `multiple` only 15 and 16, and `auto` whichever fits."""
    inputs: dict[str, InputConfig] = Field(default_factory=dict)
    """The tags that it measures."""
    outputs: dict[str, OutputConfig] = Field(default_factory=dict)
    """The tags that it drives."""

    def problems(self) -> Iterator[ConfigError]:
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
                    message = "half written, it would be a wrong value; use write_function: auto"
                    yield ConfigError(message, section, name)
