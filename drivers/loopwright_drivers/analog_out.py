"""The `analog-out` device: a D/A converter, and its emulator."""

from collections.abc import Iterator
from functools import partial

from pydantic import Field

from loopwright.core.config import ConfigError, Limits, NotNegative, PositiveDuration
from loopwright.core.curve import rescale
from loopwright.core.device import Claim, Driver, Output
from loopwright.core.faults import REGISTER_FAULTS
from loopwright.core.signals import Port, clamp
from loopwright_drivers.converter import ConverterTag
from loopwright_drivers.modbus.client import Client
from loopwright_drivers.modbus.config import LinkedConfig, RegisterOutputTag
from loopwright_drivers.modbus.driver import Driven
from loopwright_drivers.modbus.emulator import EmulatedUnit
from loopwright_drivers.modbus.linked import LinkedDevice
from loopwright_drivers.modbus.points import Point
from loopwright_drivers.profile import PROFILES, Coded, ConverterProfile
from loopwright_drivers.watchdog import EmulatedWatchdog, WatchdogDriver, WatchdogPoints, WatchdogProfile


class AnalogOutProfile(ConverterProfile):
    readback: Coded | None = None
    """Where channel 1 is read back, if not from `value`."""
    watchdog: WatchdogProfile | None = None
    """The device's watchdog."""

    def problems(self) -> Iterator[ConfigError]:
        yield from super().problems()
        if not any(self.value.problems()):
            yield from (ConfigError(str(fault), "value") for fault in self.value.check_writable())
        if self.settings:
            yield ConfigError("settings guard readings, and this device has none; remove them", "settings")


class AnalogOutput(ConverterTag, RegisterOutputTag):
    range: Limits
    """The engineering values at the ends of `span`."""
    limits: Limits | None = None
    """A clamp within `range`."""
    tolerance: NotNegative | None = None
    """How far the read-back may differ with no mismatch. The default is 0.1 % of `range`."""

    def problems(self) -> Iterator[ConfigError]:
        if self.limits and not self.range[0] <= self.limits[0] < self.limits[1] <= self.range[1]:
            yield ConfigError("they go beyond range; narrow them", "limits")
        yield from self.check_safe(*(self.limits or self.range))


class AnalogOutConfig(LinkedConfig):
    profile: AnalogOutProfile
    """The register map: a shipped name, the path of a file, or a mapping. The default is `generic`."""
    watchdog: PositiveDuration | None = None
    """Arm the device's watchdog: it drops its outputs if no scan has run for this long."""
    outputs: dict[str, AnalogOutput] = Field(min_length=1)
    """The tags."""


class AnalogOut(LinkedDevice[AnalogOutConfig]):
    """A D/A converter. Each tag that can be read back has the ports `TAG.readback` and `TAG.mismatch`."""

    Config = AnalogOutConfig
    profiles = PROFILES / "analog-out"

    def __init__(self, name: str, config: AnalogOutConfig) -> None:
        super().__init__(name, config)
        profile = config.profile
        self.outputs = []
        for tag, keys in config.outputs.items():
            scale = profile.scale_for(keys.channel, keys.signal, "outputs", tag)
            start, end = (rescale(one, scale.range, scale.raw) for one in keys.span_on(scale, "outputs", tag))
            scaling = ((start, end), keys.range)
            # The whole word is ours to write, whichever of its bits the converter uses.
            point = profile.value.model_copy(update={"mask": None}).point(
                tag, config.order, keys.channel, scaling=scaling
            )
            readback = (profile.readback or profile.value).point(
                f"{tag}.readback", config.order, keys.channel, scaling=scaling
            )
            tolerance = (keys.range[1] - keys.range[0]) / 1000 if keys.tolerance is None else keys.tolerance
            driven = Driven(
                point, readback if keys.readback else None, keys.write == "on-change", True, tolerance
            )
            self.add_output(driven, keys.unit)
            port = Port(tag, keys.description or keys.label, unit=keys.unit, range=keys.range)
            path, limits = ("outputs", tag), keys.limits or keys.range
            self.outputs.append(
                Output(
                    port, path, keys.safe, limits, keys.bad_for, faults=REGISTER_FAULTS, restart=keys.restart
                )
            )

        self.watchdog = config.watchdog
        self._dog = WatchdogPoints(profile.watchdog, config.order) if profile.watchdog else None
        if config.watchdog is not None:
            if self._dog is None:
                raise ConfigError(
                    "this profile has no watchdog; remove the key, or use one that has", "watchdog"
                )
            if not all(keys.readback for keys in config.outputs.values()):
                raise ConfigError("an expiry is noticed by reading back; remove readback: false", "watchdog")
            held = self._dog.time.decode(self._dog.time.encode(config.watchdog)).value
            if abs(held - config.watchdog) > 1e-6:
                raise ConfigError(f"the device cannot be set to this; the nearest is {held:g}s", "watchdog")

    def claims(self) -> Iterator[Claim]:
        yield from super().claims()
        if self._dog and self.watchdog:
            yield from (
                one._replace(shared=True) for one in self.claim(self.outputs[0].port.name, self._dog.feed)
            )

    def make_driver(self, client: Client) -> Driver:
        if self._dog and self.watchdog:
            return WatchdogDriver(self.config, self.registers, client, self._dog, self.watchdog)
        return super().make_driver(client)

    def fill(self, unit: EmulatedUnit) -> None:
        for point, readback, *_ in self.registers.outputs:
            unit.accept(point, partial(self._drive, unit, point.name))
            unit.put(point, unit.bench.read(point.name).value)
            if readback:
                unit.serve(readback, partial(unit.shown, point))
        if self._dog:
            self._emulate_watchdog(unit, self._dog)

    def _emulate_watchdog(self, unit: EmulatedUnit, points: WatchdogPoints) -> None:
        """Devices on one unit share its watchdog."""
        key = (EmulatedWatchdog, self.config.link, self.config.unit_id)
        guarded: list[Point] = unit.bench.shared.get(key, list)

        def drop_outputs() -> None:
            for point in guarded:
                unit.store(point.table, point.address, [0] * point.words)

        if not guarded:
            EmulatedWatchdog(unit, points, drop_outputs)
        guarded += [output.point for output in self.registers.outputs]

    def _drive(self, unit: EmulatedUnit, tag: str, value: float) -> None:
        unit.bench.write(tag, clamp(value, *self.config.outputs[tag].range))  # the actuator has end stops
