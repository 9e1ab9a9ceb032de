"""The Device interface.

A `Device` describes the hardware and opens nothing. Its `Driver` talks to the hardware, beside the scan.
Its `Instrument`, if it has one, turns raw readings into tags, inside the scan. Its emulator stands in for
the hardware, on a `Bench`.
"""

import contextlib
from collections.abc import Awaitable, Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path as FilePath
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar, cast

from loopwright.core.block import Block
from loopwright.core.component import ComponentConfig, Context
from loopwright.core.config import Path, PositiveDuration, Restart, Text
from loopwright.core.faults import Fault, Habits
from loopwright.core.signals import HUGE, Port, Quality, Value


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
    """How long after its last success a tag turns bad. The default is three polls plus what one lost reply
    can cost on its link."""


@dataclass(frozen=True, slots=True)
class Input:
    """A tag that the device measures. `path` leads from the device's section to its declaration."""

    port: Port
    path: Path
    derived: bool = False
    """Its emulator can do without a model for it."""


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
    position: str | None = None
    """The signal that says where the actuator really is, which its loop is then told."""
    resolution: float = 0.0
    """How far `position` may be from the command and still count as there."""
    faults: tuple[str, ...] = ("stiction",)
    """The keys of a `Fault` that a scenario may give it."""
    restart: Restart | None = None
    """In place of its blocks' `restart`, and the plant's."""


class Claim(NamedTuple):
    """Bits of one place in the hardware that an output writes. No two claims may share a bit."""

    tag: str
    place: Hashable
    mask: int
    description: str
    shared: bool = False
    """It serves the whole device, as a watchdog does, and says nothing of which output this is."""


class Usage(NamedTuple):
    """What a device asks of a line that others may share."""

    line: str
    settings: str
    """Every device on the line must give the same."""
    busy: float
    """The seconds for which one poll occupies the line; 0 where that is too little to matter."""
    longest_wait: float
    """The seconds that one lost reply can cost."""


class Reading(NamedTuple):
    value: float | bool
    quality: Quality


class Failure(NamedTuple):
    """One channel was not read, or one output not written, though the device answered."""

    reason: str
    definite: bool = False
    """The device itself reports a fault, so the tag is bad at once instead of uncertain at first."""


class Driver:
    """Talks to one device. It reads no clock but the one that it is given.

    Every call must end by itself within a bounded time, and raises DeviceError if the device as a whole
    fails. The next call tries again from scratch. Ageing, back-off and resuming are the caller's job. One
    `write` may run while a `read` is under way; no other calls overlap.
    """

    @property
    def answers(self) -> int | None:
        """How many answers it has had, for a driver some of whose calls may need no exchange at all."""
        return None

    @property
    def interrupted(self) -> bool:
        """Since `read_back` last began, something suggests that the outputs are not as they were written."""
        return False

    @property
    def pause_before_request(self) -> float:
        """The seconds for which it rests before each request, which are not the device's silence."""
        return 0.0

    async def read(self) -> Sequence[Reading | Failure]:
        """One result for each channel, in order. A fault that the instrument reports is a bad Reading."""
        return ()

    async def write(self, values: Mapping[str, float | bool]) -> Mapping[str, Failure]:
        """Write these outputs, and give those that the device refused."""
        raise NotImplementedError

    async def write_last(self, values: Mapping[str, float | bool]) -> Mapping[str, Failure]:
        """Write the values to leave behind, which may be none. It is repeated for those that fail."""
        return await self.write(values) if values else {}

    async def read_back(self) -> Mapping[str, float | bool | Failure]:
        """What each output really is. Those that can never be read back are left out."""
        return {}

    async def verify(self, values: Mapping[str, float | bool]) -> Mapping[str, float | bool | Failure]:
        """Read these outputs, which should have these values. It may leave out those that it knows do."""
        return await self.read_back()

    async def feed(self) -> None:
        """Arm the device's watchdog if need be, and feed it. It is called only while scans are running."""

    def instruct(self, orders: Mapping[str, Value]) -> None:
        """Take note of the instrument's `orders`, to carry them out in the next call."""

    def use_poller_clock(self, clock: Callable[[], int], stale_ns: int) -> None:
        """Take note of the caller's clock, in nanoseconds, and of the device's `stale_after` on it."""

    def bypass_write_cache(self, tags: Collection[str]) -> None:
        """The next `write` must send these, even if the device is thought to have their values already."""

    def repeat_until_read_back(self, tags: Collection[str]) -> None:
        """From now on, just these outputs are being given a trip value or their safe value.

        `write` gets every value again at each poll. A driver that spares some must not spare these for good
        while the device shows something else.
        """

    def counters(self) -> dict[str, Any]:
        """Figures of the traffic so far, for JSON."""
        return {}

    def release(self) -> None:
        """A reload has done with it. Give up its part in whatever is shared."""


DeviceConfigT = TypeVar("DeviceConfigT", bound=DeviceConfig)


class Instrument(Block[DeviceConfigT]):
    """The part of a device that lives in the scan, where its state is kept and its commands are taken.

    Its `check` and `enter` get ports under their full names.
    """

    state: ClassVar[tuple[str, ...]] = ("now",)
    now = 0.0
    """Seconds of plant time, as the fastest task has counted them."""

    def measure(self, fresh: bool) -> None:
        """Set the tags and ports from the channels. Unless `fresh`, only their quality has changed."""
        raise NotImplementedError

    def orders(self) -> Mapping[str, Value]:
        """What the driver is to do. An action is the time of its order, so that telling it twice is once."""
        return {}


SharedT = TypeVar("SharedT")


class Shared:
    """Things that several devices use together, such as a connection. Each is closed, if it can be."""

    def __init__(self) -> None:
        self._open: dict[Hashable, object] = {}

    def get(self, key: Hashable, make: Callable[[], SharedT]) -> SharedT:
        if key not in self._open:
            self._open[key] = make()
        return cast(SharedT, self._open[key])

    async def close(self) -> None:
        async with contextlib.AsyncExitStack() as stack:
            while self._open:
                if close := getattr(self._open.popitem()[1], "close", None):
                    stack.push_async_callback(close)


class Bench(Protocol):
    """The simulated plant, as an emulator sees it."""

    shared: Shared
    speed: float
    """Seconds of plant time in a second on the controller's clock."""
    now_ns: int
    """The plant time that the models have reached."""

    def catch_up(self) -> None:
        """Bring the models up to the present. Call it once before serving each request."""

    def clock_ns(self) -> int:
        """The plant time of a request. In virtual time it can be up to a scan later than `now_ns`."""

    def read(self, tag: str) -> Reading:
        """What reaches an input, or where an output stands. Bad stands for a broken wire."""

    def write(self, tag: str, value: float | bool) -> None:
        """Drive an output."""

    def drop(self, tag: str, value: float | bool) -> None:
        """As `write`, where the device has moved the output by itself."""

    def fault(self, name: str) -> Fault:
        """What the scenario has injected into this device or tag."""

    def habits(self, name: str) -> Habits:
        """What the plant file says of this device or output tag."""

    def aim(self, tag: str, value: float) -> None:
        """An output that takes time to move has been sent towards this value."""

    def on_power_loss(self, device: str, reset: Callable[[], None]) -> None:
        """Have `reset` called when the device loses power. Without this, its outputs drop to zero."""

    def on_advance(self, move: Callable[[float], None]) -> None:
        """Have `move` called with the seconds of each step of plant time, before the models take it."""


class VirtualBench(Bench, Protocol):
    def wait(self, seconds: float) -> Awaitable[None]:
        """Let virtual time pass. It is the only thing that a simulated driver may await."""


class ServedBench(Bench, Protocol):
    def address(self, host: str, port: int) -> tuple[str, int]:
        """Where to listen in place of an address from the plant file. Port 0 means any that is free."""

    def may_use(self, path: str) -> bool:
        """Whether a serial port from the plant file may be opened, or a missing one be created."""


class Device(Generic[DeviceConfigT]):
    """A piece of field hardware. `__init__` may raise ConfigError."""

    Config: ClassVar[type[Any]]
    profiles: ClassVar[FilePath | None] = None
    """For a type with a `profile` key: the folder of those that ship with it."""
    inputs: Sequence[Input] = ()
    outputs: Sequence[Output] = ()
    ports: Sequence[Port] = ()
    """Its other signals, under their full names: `DEVICE.port` or `TAG.port`."""
    watchdog: float | None = None
    """The seconds within which its driver must be fed."""
    can_have_habits: ClassVar[bool] = False
    """Its emulator follows the plant file's `habits`."""
    folder = FilePath()
    """Of the plant file. It is set after `__init__`."""

    def __init__(self, name: str, config: DeviceConfigT) -> None:
        self.name = name
        self.config = config

    @property
    def channels(self) -> Sequence[Port]:
        """What its driver reads. One that is named as a tag or port goes straight there."""
        return [point.port for point in self.inputs]

    def instrument(self, context: Context) -> Instrument[Any] | None:
        return None

    def claims(self) -> Iterable[Claim]:
        return ()

    def usage(self) -> Usage:
        return Usage(self.name, "", 0.0, self.config.timeout)

    def quantise(self, tag: str, value: float | bool) -> float | bool:
        """The nearest value that an output can really take."""
        return value

    def refusal(self) -> str | None:
        """Why the plant must not start with it on this PC, such as a secret that is missing."""
        return None

    def driver(self, shared: Shared) -> Driver:
        """A driver that connects when it is first used."""
        raise NotImplementedError

    def simulate(self, bench: VirtualBench) -> Driver:
        """A driver joined straight to the emulator, for virtual time."""
        raise DeviceError(f"a {self.config.type} device cannot be simulated")

    def join_virtual_wire(self, bench: VirtualBench) -> None:
        """Start an emulator that outlives the controller's restarts, if this type has one."""

    def virtual_wire_driver(self, shared: Shared, bench: VirtualBench) -> Driver | None:
        """The plant's own driver, on a wire that leads only to them. None leaves it to `simulate`."""
        return None

    async def emulate(self, bench: ServedBench) -> dict[str, Any]:
        """Serve the emulator in real time. Give the plant-file keys that point a driver at it."""
        raise DeviceError(f"a {self.config.type} device has no emulator")
