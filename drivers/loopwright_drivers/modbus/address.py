"""The `link` of a device."""

import ipaddress
import re
from typing import Annotated, NamedTuple
from urllib.parse import urlsplit

from pydantic import PlainValidator, WithJsonSchema

from loopwright.core.config import describe


class TcpAddress(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"tcp://[{self.host}]:{self.port}" if ":" in self.host else f"tcp://{self.host}:{self.port}"


def parse_link(text: object) -> TcpAddress:
    fault = ValueError(f"{describe(text)} is not a Modbus TCP link; write tcp://HOST or tcp://HOST:PORT")
    try:
        parts = urlsplit(str(text).strip())
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
        if re.fullmatch(r"[\d.]+|.*:.*", host):
            host = str(
                ipaddress.ip_address(host)
            )  # a resolver would read 10.0.1 or 010.0.0.1 as another host
    except ValueError:
        raise fault from None
    extras = parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc
    if parts.scheme != "tcp" or not re.fullmatch(r"[\w.:%-]+", host) or port == 0 or extras:
        raise fault
    return TcpAddress(host, port or 502)


Link = Annotated[
    TcpAddress, PlainValidator(parse_link), WithJsonSchema({"type": "string", "pattern": "^tcp://"})
]
