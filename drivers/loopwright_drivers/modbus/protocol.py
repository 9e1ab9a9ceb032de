"""Modbus tables, limits and exceptions, as both the client and the server need them."""

from enum import Enum
from typing import Final

MAX_READ_REGISTERS: Final = 125
MAX_READ_BITS: Final = 2000
MAX_WRITE_REGISTERS: Final = 123
MAX_WRITE_BITS: Final = 1968
ADDRESSES: Final = 65536

ILLEGAL_FUNCTION: Final = 1
ILLEGAL_ADDRESS: Final = 2
ILLEGAL_VALUE: Final = 3
DEVICE_FAILURE: Final = 4
BUSY: Final = 6
GATEWAY_NO_PATH: Final = 10
GATEWAY_NO_ANSWER: Final = 11
_EXCEPTIONS: Final = {
    ILLEGAL_FUNCTION: "illegal function",
    ILLEGAL_ADDRESS: "illegal address",
    ILLEGAL_VALUE: "illegal value",
    DEVICE_FAILURE: "device failure",
    5: "acknowledged but not done",
    BUSY: "busy",
    7: "negative acknowledge",
    8: "memory parity error",
    GATEWAY_NO_PATH: "the gateway has no path to this unit",
    GATEWAY_NO_ANSWER: "this unit does not answer the gateway",
}


class Table(Enum):
    """A member's value is the function code that reads it."""

    COIL = 1
    DISCRETE = 2
    HOLDING = 3
    INPUT = 4

    @property
    def holds_bits(self) -> bool:
        return self._value_ <= 2

    def size_of(self, count: int) -> int:
        """The bytes that this many values take in a frame."""
        return (count + 7) // 8 if self.holds_bits else 2 * count

    def describe(self, address: int, count: int = 1) -> str:
        return f"{self.name.lower()} {address}" + (f" to {address + count - 1}" if count > 1 else "")


class ExceptionReply(Exception):
    """A Modbus exception: raised by the link on receiving one, and by a served unit to send one."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code} ({_EXCEPTIONS.get(code, 'unknown')})")
        self.code = code
