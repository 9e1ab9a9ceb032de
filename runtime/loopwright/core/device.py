"""The Device interface: a description that needs no hardware, a driver that does, and an emulator."""

import contextlib
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar, cast

from loopwright.core.component import ComponentConfig
from loopwright.core.config import Path, PositiveDuration, Text
from loopwright.core.signals import HUGE, Port, Quality


class DeviceError(Exception):
    """The device as a whole did not answer properly. The message says what was tried and what happened."""


class DeviceConfig(ComponentConfig):
    task: Text | None = None
    """The task whose scans read it and refresh its outputs. The default is the fastest."""
    poll: PositiveDuration | None = None
    """Read and refresh it at this period instead, running free: no scan then waits for it."""
    timeout: PositiveDuration = 0.5
    """The longest wait for a connection or for one reply."""
    stale_after: PositiveDuration | None = None
    """How long after its last success a tag turns bad. The default is three polls plus the timeout."""


@dataclass(frozen=True, slots=True)
class Input:
    """A tag that the device measures. `path` leads from the device's section to its declaration."""

    port: Port
    path: Path


@dataclass(frozen=True, slots=True)
class Output:
    """A tag that the device drives."""

    port: Port
    path: Path
    safe: float | bool | None
    """None means that it holds its last value."""
    limits: tuple[float, float] = (-HUGE, HUGE)
    """What the hardware can take, in engineering units."""
    bad_for: float = 2.0
    """Seconds for which it holds on a bad value before it goes safe."""


class Claim(NamedTuple):
    """Bits of one place in the hardware that an output writes. No two claims may share a bit."""

    tag: str
    place: Hashable
    mask: int
    description: str


class Reading(NamedTuple):
    value: float | bool
    quality: Quality


class Failure(NamedTuple):
    """One tag was not read or written this time, though the device answered."""

    reason: str


class Driver(Protocol):
    """Talks to one device, one call at a time.

    Every call must end by itself within a bounded time, and raises DeviceError if the device as a whole
    fails. The next call tries again from scratch. Ageing, back-off and resuming are the caller's job.
    """

    @property
    def interrupted(self) -> bool:
        """Contact has been broken since `read_back` last began, so the device may have been reset."""

    async def read(self) -> Sequence[Reading | Failure]:
        """One result for each input, in order. A fault that the instrument reports is a bad Reading."""

    async def write(self, values: Mapping[str, float | bool]) -> Mapping[str, Failure]:
        """Write these outputs, and give those that the device refused."""

    async def read_back(self) -> Mapping[str, float | bool | Failure]:
        """What each output really is. Those that can never be read back are left out."""


class Closeable(Protocol):
    async def close(self) -> None: ...


CloseableT = TypeVar("CloseableT", bound=Closeable)


class Shared:
    """Things that several devices use together, such as a connection. They are closed at the end."""

    def __init__(self) -> None:
        self._open: dict[Hashable, Closeable] = {}

    def get(self, key: Hashable, make: Callable[[], CloseableT]) -> CloseableT:
        if key not in self._open:
            self._open[key] = make()
        return cast(CloseableT, self._open[key])

    async def close(self) -> None:
        async with contextlib.AsyncExitStack() as stack:
            while self._open:
                stack.push_async_callback(self._open.popitem()[1].close)


class Bench(Protocol):
    """The simulated plant, as an emulator sees it."""

    shared: Shared

    def address(self, host: str, port: int) -> tuple[str, int]:
        """Where to listen in place of an address from the plant file. Port 0 means any that is free."""

    def catch_up(self) -> None:
        """Bring the models up to the present. Call it once before serving each request."""

    def read(self, tag: str) -> Reading:
        """The true value at an input, or the value that an output stands at."""

    def write(self, tag: str, value: float | bool) -> None:
        """Drive an output."""


DeviceConfigT = TypeVar("DeviceConfigT", bound=DeviceConfig)


class Device(Generic[DeviceConfigT]):
    """A piece of field hardware. Constructing one opens nothing."""

    Config: ClassVar[type[Any]]
    inputs: Sequence[Input] = ()
    outputs: Sequence[Output] = ()

    def __init__(self, name: str, config: DeviceConfigT) -> None:
        self.name = name
        self.config = config

    def claims(self) -> Iterable[Claim]:
        return ()

    def convert(self, tag: str, value: float | bool) -> Reading:
        """A value after the device's scaling and quantisation, for simulation in virtual time."""
        raise NotImplementedError

    def driver(self, shared: Shared) -> Driver:
        """A driver that connects when it is first used."""
        raise NotImplementedError

    async def emulate(self, bench: Bench) -> dict[str, Any]:
        """Serve the bench as this device would. Give the plant-file keys that point a driver at it."""
        raise DeviceError(f"a {self.config.type} device has no emulator")
