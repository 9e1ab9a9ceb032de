"""Profiles: the register maps of instruments, as data."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Annotated, Any, Final, Literal

from pydantic import Field

from loopwright.core.config import ConfigError, Limits, Number, Pair, Positive, Section, Text, Whole, between
from loopwright.core.signals import BAD, GOOD, UNCERTAIN, Quality, Signal
from loopwright_drivers.modbus.codec import FORMATS, Order
from loopwright_drivers.modbus.driver import Guard
from loopwright_drivers.modbus.points import Point
from loopwright_drivers.modbus.register import Register

PROFILES: Final = Path(__file__).with_name("profiles")
Bits = Annotated[Whole, between(0, 0xFFFFFFFF)]
SignalKind = Literal["mA", "V", "counts"]


class PerChannel(Register):
    stride: Annotated[Whole, between(1, 1000)] | None = None
    """From one channel's address to the next's. The default is the size of the value."""

    def point(self, name: str, order: Order, channel: int = 1, **options: Any) -> Point:
        shift = (channel - 1) * (self.stride or FORMATS[self.data_type].words)
        return Point(name, self, order, shift=shift, **options)

    def check_bits(self, bits: int, key: str) -> Iterator[ConfigError]:
        form = FORMATS[self.data_type]
        if form.is_float or bits >> 16 * form.words:
            yield ConfigError(f"a {self.data_type} does not have these bits; change them or the type", key)


class Coded(PerChannel):
    """A number."""

    mask: Bits | None = None
    """The bits that hold the number, where others hold a status."""
    bad: list[Number] = Field(default_factory=list)
    """Register values that mean "no reading"."""

    def further_problems(self) -> Iterator[ConfigError]:
        if self.data_type == "bool":
            yield ConfigError("this is a number; give it a register and a type other than bool")
        yield from self.check_codes(self.bad, "bad")
        if self.mask is not None:
            yield from self.check_bits(self.mask, "mask")

    def point(self, name: str, order: Order, channel: int = 1, **options: Any) -> Point:
        return super().point(name, order, channel, bits=self.mask, codes=self.bad, **options)


class Measured(Coded):
    scale: Positive = 1.0
    """What one count stands for."""

    def point(self, name: str, order: Order, channel: int = 1, **options: Any) -> Point:
        scaling = ((0.0, 1 / self.scale), (0.0, 1.0))  # so that 7345 thousandths are exactly 7.345
        return super().point(name, order, channel, scaling=scaling, open_ended=True, **options)


class Status(PerChannel):
    bad: Bits = 1
    """The reading is bad if any of these bits is set."""
    uncertain: Bits = 0
    """It is uncertain if any of these is."""

    def further_problems(self) -> Iterator[ConfigError]:
        yield from self.check_bits(self.bad | self.uncertain, "bad")

    def point(self, name: str, order: Order, channel: int = 1, **options: Any) -> Point:
        return super().point(name, order, channel, bits=self.bad | self.uncertain, **options)

    def quality(self, status: Signal) -> Quality:
        bits = int(status.value)
        return max(status.quality, BAD if bits & self.bad else UNCERTAIN if bits & self.uncertain else GOOD)


class Setting(Register):
    equals: list[Number] = Field(min_length=1)
    """The values that will do."""
    meaning: Text
    """What is wrong otherwise, for the message."""


class Write(Register):
    value: Number
    """What to write."""

    def further_problems(self) -> Iterator[ConfigError]:
        yield from self.check_writable()
        if not FORMATS[self.data_type].low <= self.value <= FORMATS[self.data_type].high:
            yield ConfigError(f"a {self.data_type} cannot hold this; change it or the type", "value")


class SignalScale(Section):
    raw: Pair
    """The register values at the two ends of the converter's range."""
    range: Limits
    """That range, in this signal's unit."""
    modes: list[Number] = Field(default_factory=list)
    """The values of `mode` that select this signal."""


class Profile(Section):
    version: Literal[1] = 1
    """The version of the profile format."""
    type: Text
    """The device type that it is for."""
    description: Text = ""
    """Which instrument, and how far the map can be trusted."""
    settings: list[Setting] = Field(default_factory=list)
    """Registers on which the meaning of the others depends. While one is wrong, the readings are bad."""

    def guards(self, order: Order, guarded: Collection[str]) -> list[Guard]:
        settings = enumerate(self.settings)
        return [
            Guard(Point(f"setting:{n}", one, order), one.equals, one.meaning, guarded) for n, one in settings
        ]


class ConverterProfile(Profile):
    channels: Annotated[Whole, between(1, 1024)]
    """How many there are. They are numbered from 1."""
    value: Coded
    """Channel 1's value."""
    signals: dict[SignalKind, SignalScale] = Field(min_length=1)
    """The scale of `value` for each of `mA`, `V` and `counts` that the converter has."""

    def problems(self) -> Iterator[ConfigError]:
        form = FORMATS[self.value.type or "uint16"]
        for kind, scale in self.signals.items():
            if not all(form.low <= end <= form.high for end in scale.raw):
                yield ConfigError("value cannot hold this; change raw or its type", "signals", kind, "raw")

    def scale_for(self, channel: int, signal: SignalKind, *path: str) -> SignalScale:
        """Raises ConfigError at a tag's `path` if the converter has no such channel or signal."""
        if channel > self.channels:
            raise ConfigError(
                f"the profile has channels 1 to {self.channels}; give one of those", *path, "channel"
            )
        if signal not in self.signals:
            raise ConfigError(
                f"the profile has no {signal}; give {' or '.join(self.signals)}", *path, "signal"
            )
        return self.signals[signal]
