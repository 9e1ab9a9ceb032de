"""The Service interface: something that joins a running plant to the outside, such as the operator page."""

import contextlib
import ipaddress
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Final, Generic, Protocol, TypeVar

from pydantic import BeforeValidator, WithJsonSchema

from loopwright.core.config import ConfigError, Section, describe
from loopwright.core.events import Level
from loopwright.core.signals import Port, Quality, Value

LOOPBACK: Final = "127.0.0.1"
Keys = Mapping[str, Any]


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host.strip("[]") or LOOPBACK, int(port)


def is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _listen(value: object) -> str:
    found = re.fullmatch(r"(?:([\w.-]+|\[[0-9a-fA-F:.]+\]):)?([0-9]{1,5})", str(value), re.ASCII)
    if not found or int(found[2]) > 0xFFFF:
        raise ValueError(f"{describe(value)} is no address; write a port, or as in 127.0.0.1:8080")
    return f"{found[1] or LOOPBACK}:{int(found[2])}"


Listen = Annotated[str, BeforeValidator(_listen), WithJsonSchema({"type": ["string", "integer"]})]
"""`HOST:PORT`, or a port alone for loopback."""


def on_loopback(keys: Keys) -> Keys:
    """The same keys, with `listen` at its port on loopback."""
    if "listen" not in keys:
        return keys
    host, port = split_address(_listen(keys["listen"]))
    return keys if is_loopback(host) else {**keys, "listen": port}


class Outline(Protocol):
    """What a service may know of the plant file."""

    def port(self, name: str) -> Port:
        """Of a signal, or of a parameter that is a number or a switch. Raises ValueError, with the remedy."""

    def signals(self, *, simulated: bool) -> Sequence[str]:
        """Those of a real run, or those of a simulation, which has the models' too."""

    def why_not_settable(self, name: str) -> str | None:
        """Why no `set` command could ever give it a value."""

    def spelling(self, name: str, number: float) -> float | str:
        """A number as it is read, made fit for `set`: a duration or a rate gets its unit."""

    def text_of(self, file: str) -> str:
        """A file that the plant file names. Raises ValueError."""


class PlantView(Protocol):
    """The running plant, as a service sees it. Nothing here can hold up a scan."""

    name: str
    simulated: bool
    folder: Path
    """Of the plant file."""
    directory: Path
    """For state."""
    outline: Outline
    names: Sequence[str]
    """Every signal. A reload replaces this and the outline."""
    wall: float
    """When the values were taken, in seconds since 1970."""

    @property
    def is_live(self) -> bool:
        """The controller is scanning. While it is not, every value is bad."""

    def read(self, name: str) -> tuple[Value, Quality]:
        """A signal or a parameter. A name that a reload has taken away is bad."""

    async def next_values(self) -> None:
        """Wait for newer values, or for half a second."""

    async def ask(self, body: dict[str, Any], who: str, role: str) -> dict[str, Any]:
        """Give a command, as over the socket. The answer has `ok`, and `error` if that is false."""

    async def events(self, after: int | None, limit: int) -> list[dict[str, Any]]:
        """From the journal, oldest first: those whose `id` is above `after`, or else the latest."""

    async def next_events(self) -> None:
        """Wait until more may be in the journal, or for a second."""

    def report(self, level: Level, source: str, message: str) -> None:
        """Put an event in the journal."""

    def trouble(self, service: str, message: str | None) -> None:
        """Raise the alarm `SERVICE.failing`, or with no message, clear it."""


class ServiceError(Exception):
    """A service cannot work for now. The message gives the cause, and holds no secret."""


ConfigT = TypeVar("ConfigT", bound=Section)


class Service(Generic[ConfigT]):
    """It runs in the service process. Importing its module must be quick, for every command does that."""

    Config: ClassVar[type[Any]]

    def __init__(self, config: ConfigT) -> None:
        self.config = config

    @classmethod
    def in_simulation(cls, keys: Keys, given: Keys) -> Keys | None:
        """Its keys in a simulation, from the file's and the command line's. None leaves it off."""
        return on_loopback({**keys, **given})

    def problems(self, outline: Outline) -> Iterator[ConfigError]:
        """What does not fit the rest of the plant file."""
        return iter(())

    def refusal(self, folder: Path, directory: Path) -> str | None:
        """Why the plant must not start with it on this PC, such as a secret that is missing."""
        return None

    async def serve(self, plant_view: PlantView) -> None:
        """Until it is cancelled. If it raises, that is alarmed and it is called again after a pause.

        Once it works, it calls `plant_view.trouble` with no message.
        """
        raise NotImplementedError
