"""The keys that lead to an MQTT broker, which the `mqtt` service and the `mqtt` device share.

The plant file goes into the flight record, so it can only say where a secret is. No message here repeats a
value that might be one.
"""

import os
import re
import ssl
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, ClassVar, Final, Literal, NamedTuple

from pydantic import BeforeValidator, PlainValidator, WithJsonSchema

from loopwright.core.config import ConfigError, PositiveDuration, Section, Text, between

PLANT_ROOT: Final = "loopwright"
SIMULATION_ROOT: Final = "loopwright-sim"
ONLINE: Final = b"online"
OFFLINE: Final = b"offline"
CREDENTIALS: Final = ("username", "password_env", "password_file", "tls")
"""The keys that belong to one broker, and must go to no other."""

_URL: Final = re.compile(
    r"(mqtts?)://((?:[\w-]{1,63}\.?){1,20}|\[[0-9a-fA-F:.]+\])(?::([0-9]{1,5}))?/?", re.ASCII
)
_LONGEST_PASSWORD: Final = 0xFFFF


class BrokerError(Exception):
    """The broker cannot be used for now. The message gives the cause, and holds no secret."""


def broker_url(value: object) -> str:
    """With its port spelt out."""
    if "@" in str(value):
        raise ValueError(
            "the broker's URL must hold no user or password; "
            "give username, and password_env or password_file, in the plant file"
        )
    found = _URL.fullmatch(value) if isinstance(value, str) and len(value) < 300 else None
    if not found or not 0 < int(found[3] or 1) <= 0xFFFF:
        raise ValueError("that is no broker's URL; write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")
    return f"{found[1]}://{found[2]}:{int(found[3] or (8883 if found[1] == 'mqtts' else 1883))}"


def _variable(value: object) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"[A-Z_][A-Z0-9_]*", value)):
        raise ValueError("expected the name of an environment variable, in capitals, as in MQTT_PASSWORD")
    return value


_TEXT: Final = WithJsonSchema({"type": "string"})


class Login(NamedTuple):
    password: str | None
    tls: ssl.SSLContext | None


class BrokerTls(Section):
    ca: Text | None = None
    """A PEM file of the authorities to trust, in place of this PC's."""
    certificate: Text | None = None
    """A PEM file with this client's certificate, for a broker that asks for one."""
    key: Text | None = None
    """A PEM file with its private key, which must have no pass phrase."""

    def problems(self) -> Iterator[ConfigError]:
        if self.key is not None and self.certificate is None:
            yield ConfigError("a key needs its certificate; add certificate", "key")

    def context(self, folder: Path) -> ssl.SSLContext:
        """It checks the broker's certificate and name. Raises BrokerError."""
        files, meant = self.ca, "a certificate"
        try:
            context = ssl.create_default_context(cafile=self.ca and folder / self.ca)
            if self.certificate is not None:
                files = " and ".join(filter(None, (self.certificate, self.key)))
                meant = "a certificate and its key"
                context.load_cert_chain(
                    folder / self.certificate, self.key and folder / self.key, password=""
                )
        except (OSError, ValueError) as error:
            unread = isinstance(error, OSError) and not isinstance(error, ssl.SSLError) and error.strerror
            raise BrokerError(
                f"cannot use {files} for TLS: {unread or f'expected {meant}, as PEM'}"
            ) from None
        return context


class BrokerKeys(Section):
    broker: Annotated[str, PlainValidator(broker_url), _TEXT]
    """`mqtt://HOST:PORT`, or `mqtts://HOST:PORT` for TLS. The ports default to 1883 and 8883."""
    username: Text | None = None
    """Whom to log in as."""
    password_env: Annotated[str, PlainValidator(_variable), _TEXT] | None = None
    """The environment variable that holds the password."""
    password_file: Text | None = None
    """The file that holds the password. Paths are from the plant file's folder."""
    tls: BrokerTls | None = None
    """Certificates, for `mqtts://`."""
    protocol: Annotated[
        Literal["5", "3.1.1"], BeforeValidator(str), WithJsonSchema({"enum": [5, "5", "3.1.1"]})
    ] = "5"
    """The version of MQTT."""
    keepalive: Annotated[PositiveDuration, between(1, 0xFFFF)] = 10.0
    """Each end takes the other for dead after a silence of up to twice this."""
    timeout: PositiveDuration = 5.0
    """The longest wait for the broker to answer."""

    stand_ins: ClassVar = {"broker": "mqtts://unknown.invalid"}
    misnomers: ClassVar = {
        "password": "password_file",
        "user": "username",
        "version": "protocol",
    } | dict.fromkeys(("link", "url", "host"), "broker")

    def problems(self) -> Iterator[ConfigError]:
        if self.password_env and self.password_file:
            yield ConfigError("give password_env or password_file, not both", "password_file")
        elif (self.password_env or self.password_file) and self.username is None:
            key = "password_env" if self.password_env else "password_file"
            yield ConfigError("a password needs a username; add one", key)
        if self.tls is not None and not self.is_encrypted:
            yield ConfigError("an mqtt:// broker is not encrypted; write mqtts://, or remove tls", "tls")

    @property
    def is_encrypted(self) -> bool:
        return self.broker.startswith("mqtts:")

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.broker.partition("://")[2].rpartition(":")
        return host.strip("[]"), int(port)

    def login(self, folder: Path) -> Login:
        """It reads files. Raises BrokerError."""
        context = (self.tls or BrokerTls()).context(folder) if self.is_encrypted else None
        return Login(self._password(folder), context)

    def refusal(self, folder: Path) -> str | None:
        try:
            self.login(folder)
        except BrokerError as error:
            return str(error)
        return None

    def _password(self, folder: Path) -> str | None:
        if self.password_env is not None:
            place, secret = (
                f"the variable {self.password_env}",
                os.environb.get(self.password_env.encode(), b""),
            )
        elif self.password_file is not None:
            place, secret = "password_file", _read_secret(folder / self.password_file)
        else:
            return None
        if not secret:
            raise BrokerError(f"{place} holds no password; put it there")
        try:
            if len(secret) <= _LONGEST_PASSWORD:
                return secret.decode("utf-8-sig")
        except UnicodeDecodeError:
            pass
        raise BrokerError(f"{place} holds something other than a password in UTF-8")


def _read_secret(path: Path) -> bytes:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise BrokerError("password_file is not an ordinary file")
        with path.open("rb") as stream:
            return stream.read(_LONGEST_PASSWORD + 3).rstrip(b"\r\n")
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is no path"
        raise BrokerError(f"password_file cannot be read: {cause}") from None
