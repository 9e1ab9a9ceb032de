"""The keys of the `modbus` service."""

import ipaddress
from collections.abc import Iterator
from typing import Annotated, ClassVar, Final, Literal

from pydantic import Field, PlainValidator, WithJsonSchema

from loopwright.core.config import (
    ConfigError,
    Duration,
    Limits,
    Section,
    Switch,
    Whole,
    between,
    describe,
    number_or_switch,
)
from loopwright.core.service import Listen, is_loopback, split_address
from loopwright_drivers.modbus.config import LinkedConfig, ScaledRegister
from loopwright_drivers.modbus.register import Register

EXCEPTION: Final = "exception"
Network = ipaddress.IPv4Network | ipaddress.IPv6Network


def _network(value: object) -> Network:
    try:
        given = ipaddress.ip_interface(value if isinstance(value, str) else "")
    except ValueError:
        remedy = "write it as in 192.168.1.20 or 192.168.1.0/24; a host's name cannot be used"
        raise ValueError(f"{describe(value)} is no IP address or network; {remedy}") from None
    if int(given.ip) != int(given.network.network_address):
        raise ValueError(f"{value} could be one address or many; write {given.ip} or {given.network}")
    return given.network


def _on_bad(value: object) -> float | bool | str:
    if isinstance(value, str) and value not in ("on", "off"):
        if value != EXCEPTION:
            raise ValueError(f"expected a register value or the word exception, found {describe(value)}")
        return value
    return number_or_switch(value)


Allowed = Annotated[Network, PlainValidator(_network), WithJsonSchema({"type": "string"})]
OnBad = Annotated[
    float | bool | Literal["exception"],
    PlainValidator(_on_bad),
    WithJsonSchema({"anyOf": [{"type": ["number", "boolean"]}, {"enum": ["on", "off", EXCEPTION]}]}),
]


class MapEntry(ScaledRegister):
    range: Limits | None = None
    """The span in engineering units. A write outside it is refused."""
    writable: Switch = False
    """Clients may set it."""
    cyclic: Switch = False
    """Clients write it again and again, so only a change of value may start anything."""
    codes: dict[str, Whole] | None = None
    """For a choice such as a mode: the number of each word. The default counts them from 0."""
    on_bad: OnBad | None = None
    """What is read while the value is bad: a register value, or `exception`. The default is NaN for a float,
    the lowest value of a signed integer, the highest of an unsigned one, and `exception` for a bool."""
    quality: Register | None = None
    """Where its quality is read. A register has 192 for good, 64 for uncertain and 0 for bad. A bool is on
    only while it is good."""

    misnomers: ClassVar = {"write": "writable", "writeable": "writable", "bad": "on_bad", "choices": "codes"}

    def further_problems(self) -> Iterator[ConfigError]:
        yield from super().further_problems()
        if self.writable:
            yield from (ConfigError(str(one), "writable") for one in self.check_writable())
        elif self.cyclic:
            yield ConfigError("nothing can write it; add writable: true, or remove cyclic", "cyclic")
        if self.on_bad is None or isinstance(self.on_bad, str):
            return
        if self.data_type != "bool":
            yield from (ConfigError(str(one), "on_bad") for one in self.check_codes([self.on_bad], "on_bad"))
        elif self.on_bad not in (0, 1):
            yield ConfigError("a bool is on or off; give true, false or exception", "on_bad")


class ServiceConfig(Section):
    listen: Listen = "127.0.0.1:1502"
    """Where to serve Modbus TCP."""
    unit_id: Annotated[Whole, between(0, 255)] = 1
    """The unit that it answers as."""
    allow: Annotated[list[Allowed], Field(min_length=1)] | None = None
    """The addresses and networks that may connect. Without it any may, and so only a server on loopback can
    have writable points."""
    idle_timeout: Annotated[Duration, between(0.1, 86400)] = 120.0
    """A connection that asks nothing for this long is closed."""
    map: dict[str, MapEntry] = Field(min_length=1)
    """The signals and parameters to serve, each with its place, as in `TT1: {input: 0, type: float32}`."""

    misnomers: ClassVar = {**LinkedConfig.misnomers, "address": "listen", "port": "listen"}

    @property
    def is_private(self) -> bool:
        return is_loopback(split_address(self.listen)[0])

    def problems(self) -> Iterator[ConfigError]:
        writable = next((name for name, entry in self.map.items() if entry.writable), None)
        if writable and self.allow is None and not self.is_private:
            yield ConfigError(
                f"Modbus has no login, so any PC that reaches this address could set {writable}; "
                "add the clients, as in allow: [192.168.1.20]",
                "listen",
            )
