"""The keys that say where a value is, in a tag or in a profile."""

from collections.abc import Iterator
from typing import Annotated, Final

from loopwright.core.config import ConfigError, Section, Whole, between
from loopwright_drivers.modbus.codec import FORMATS, DataType, Order
from loopwright_drivers.modbus.protocol import ADDRESSES, Table

WireAddress = Annotated[Whole, between(0, ADDRESSES - 1)]
_REFERENCE_TABLES: Final = {1: Table.DISCRETE, 3: Table.INPUT, 4: Table.HOLDING}


class Register(Section):
    holding: WireAddress | None = None
    """The address of a holding register, zero-based as on the wire."""
    input: WireAddress | None = None
    """The address of an input register."""
    coil: WireAddress | None = None
    """The address of a coil."""
    discrete: WireAddress | None = None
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

    def _locations(self) -> list[tuple[Table, int]]:
        found = [
            (table, address) for table in Table if (address := getattr(self, table.name.lower())) is not None
        ]
        if self.ref is not None:
            digit, number = divmod(self.ref, 10_000 if self.ref < 100_000 else 100_000)
            # A coil's leading zeros are lost in YAML, so its reference could not be told from an address.
            found.append(
                (_REFERENCE_TABLES[digit], number - 1) if digit in _REFERENCE_TABLES else (Table.COIL, -1)
            )
        return found

    @property
    def location(self) -> tuple[Table, int]:
        return self._locations()[0]

    @property
    def data_type(self) -> DataType:
        return self.type or ("bool" if self.bit is not None or self.location[0].holds_bits else "uint16")

    def problems(self) -> Iterator[ConfigError]:
        if len(self._locations()) != 1:
            yield ConfigError("it needs exactly one address; give one of holding, input, coil, discrete, ref")
            return
        table, address = self.location
        if not 0 <= address < ADDRESSES:
            yield ConfigError(
                "this is no 1xxxx, 3xxxx or 4xxxx reference; give the wire address instead", "ref"
            )
        elif address + FORMATS[self.data_type].words > ADDRESSES:
            yield ConfigError(f"a {self.data_type} here runs past the last register; move it")
        elif self.data_type != "bool" and (table.holds_bits or self.bit is not None):
            yield ConfigError("a coil, discrete input or bit is a bool; remove type", "type")
        elif table.holds_bits and self.bit is not None:
            yield ConfigError("only a register has bits; remove bit", "bit")
        else:
            yield from self.further_problems()

    def further_problems(self) -> Iterator[ConfigError]:
        """A subclass's checks, which may rely on the address and type being sound."""
        return iter(())

    def check_codes(self, codes: list[float], key: str) -> Iterator[ConfigError]:
        for index, code in enumerate(codes):
            if FORMATS[self.data_type].held_as(code) is None:
                yield ConfigError(
                    f"a {self.data_type} is never {code:g}; change the code or type", key, index
                )

    def check_writable(self) -> Iterator[ConfigError]:
        if self.location[0] not in (Table.COIL, Table.HOLDING):
            yield ConfigError("this table is read-only; only a holding register or a coil can be written")
