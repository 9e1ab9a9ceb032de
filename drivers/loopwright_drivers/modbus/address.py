"""The `link` of a device."""

import ipaddress
import os
import re
from typing import Annotated, Final, NamedTuple
from urllib.parse import SplitResult, urlsplit

from pydantic import PlainValidator, WithJsonSchema

from loopwright.core.config import describe
from loopwright.core.text import suggest

_SETTINGS: Final = {
    "baud": (r"[1-9][0-9]{2,6}", "a rate such as 9600"),
    "parity": ("[NEO]", "N, E or O"),
    "stop": ("[12]", "1 or 2"),
    "echo": ("true|false", "true or false"),
}


class TcpAddress(NamedTuple):
    host: str
    port: int
    rtu: bool = False
    """RTU frames, for a converter that passes them on unchanged."""
    echo: bool = False

    @property
    def line(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"{'rtu+' * self.rtu}tcp://{self.line}{'?echo=true' * self.echo}"


class SerialAddress(NamedTuple):
    path: str
    baud: int = 9600
    parity: str = "N"
    stop: int = 1
    echo: bool = False
    """The adapter hands back what is sent, as some two-wire RS-485 ones do."""

    @property
    def rtu(self) -> bool:
        return True

    @property
    def line(self) -> str:
        return self.path

    @property
    def character(self) -> float:
        """The seconds that one byte takes."""
        return (9 + (self.parity != "N") + self.stop) / self.baud

    @property
    def silence(self) -> float:
        """The seconds of quiet that must separate two frames."""
        return max(3.5 * 11 / self.baud, 0.00175)

    def __str__(self) -> str:
        extras = "&stop=2" * (self.stop == 2) + "&echo=true" * self.echo
        return f"rtu://{self.path}?baud={self.baud}&parity={self.parity}{extras}"


Address = TcpAddress | SerialAddress


def parse_link(text: object) -> Address:
    fault = ValueError(
        f"{describe(text)} is not a Modbus link; write tcp://HOST:PORT, rtu+tcp://HOST:PORT "
        "or rtu:///dev/ttyUSB0?baud=9600&parity=N"
    )
    try:
        parts = urlsplit(str(text).strip())
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
        if re.fullmatch(r"[\d.]+|.*:.*", host):
            host = str(ipaddress.ip_address(host))  # a resolver would read 10.0.1 as another host
    except ValueError:
        raise fault from None
    if parts.fragment or "@" in parts.netloc or not parts.path.isprintable():
        raise fault
    if parts.scheme == "rtu" and not parts.netloc and parts.path.startswith("/"):
        given = _settings(parts, list(_SETTINGS))
        baud, stop = int(given.get("baud", 9600)), int(given.get("stop", 1))
        path = os.path.normpath(parts.path)
        return SerialAddress(path, baud, given.get("parity", "N"), stop, given.get("echo") == "true")
    rtu = parts.scheme == "rtu+tcp"
    if (
        not (rtu or parts.scheme == "tcp")
        or not re.fullmatch(r"[\w.:%-]+", host)
        or port == 0
        or parts.path.strip("/")
    ):
        raise fault
    return TcpAddress(host, port or 502, rtu, _settings(parts, ["echo"] * rtu).get("echo") == "true")


def _settings(parts: SplitResult, allowed: list[str]) -> dict[str, str]:
    given = {}
    for setting in filter(None, parts.query.split("&")):
        key, _, value = setting.partition("=")
        if key not in allowed:
            raise ValueError(f"a {parts.scheme} link has no setting {key!r}; {suggest(key, allowed)}")
        if key in given or not re.fullmatch(_SETTINGS[key][0], value):
            raise ValueError(f"{describe(setting)} will not do; give {key} once, as {_SETTINGS[key][1]}")
        given[key] = value
    return given


LinkKey = Annotated[
    Address,
    PlainValidator(parse_link),
    WithJsonSchema({"type": "string", "pattern": r"^(tcp|rtu|rtu\+tcp)://"}),
]
