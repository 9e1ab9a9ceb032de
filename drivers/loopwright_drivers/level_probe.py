"""The `level-probe` device: a radar or ultrasonic transmitter, its echo checks, and its emulator."""

from collections.abc import Iterator
from typing import Final, Literal

from pydantic import Field

from loopwright.core.component import Context
from loopwright.core.config import (
    ConfigError,
    Duration,
    Limits,
    NotNegative,
    Positive,
    PositiveDuration,
    Rate,
)
from loopwright.core.curve import Curve, Interval, rescale
from loopwright.core.device import Input, Instrument
from loopwright.core.signals import BAD, GOOD, UNCERTAIN, Kind, Port, Quality
from loopwright_drivers.calibration import Table
from loopwright_drivers.modbus.config import LinkedConfig, Tag
from loopwright_drivers.modbus.emulator import EmulatedUnit, sensed
from loopwright_drivers.modbus.linked import LinkedDevice
from loopwright_drivers.profile import PROFILES, Measured, Profile, Status

_BELOW_FLOOR: Final = 0.05
"""An echo from further than this share of the span below empty has bounced more than once."""
_NONE, _LOST, _DEAD_ZONE, _TOO_FAR, _SPURIOUS, _FROZEN = _FAULTS = (
    "none",
    "lost_echo",
    "dead_zone",
    "too_far",
    "spurious_echo",
    "frozen",
)


class LevelProfile(Profile):
    value: Measured
    """The measurement, with `scale` in m."""
    reports: Literal["distance", "level"] = "distance"
    """Whether that is the distance from the probe, or the level above empty."""
    status: Status | None = None
    """Its status bits. A bad one is taken as a lost echo."""


class LevelInput(Tag):
    range: Limits | None = None
    """The level when empty and when full, such as [0, 100]. The default is in metres above empty."""


class LevelConfig(LinkedConfig):
    profile: LevelProfile
    """The register map: a shipped name, the path of a file, or a mapping. The default is `generic`."""
    inputs: dict[str, LevelInput] = Field(min_length=1, max_length=1)
    """One tag: the level."""
    empty: Positive
    """The distance from the probe to the empty level, in m."""
    full: NotNegative
    """The distance to the full level, in m."""
    dead_zone: NotNegative = 0.0
    """At this distance or less, in m, the probe cannot measure, and the level is bad."""
    volume: Table | None = None
    """Rows of level, in the tag's unit, and volume. It adds the port `volume`."""
    max_rate: Rate | None = None
    """The fastest that the level can move, in the tag's unit. An echo that implies more is rejected."""
    jitter: NotNegative | None = None
    """What `max_rate` allows on top, for noise. The default is 2 % of the range."""
    hold_for: Duration = 10.0
    """How long rejected echoes leave the level uncertain, at its last value, before it is bad."""
    frozen_after: PositiveDuration | None = None
    """The level is bad once the reading has not changed at all for this long."""

    def problems(self) -> Iterator[ConfigError]:
        yield from super().problems()
        if self.full >= self.empty:
            yield ConfigError(
                "both are distances from the probe, so full is less than empty; swap them", "full"
            )
        elif self.dead_zone and self.dead_zone >= self.full:
            yield ConfigError("a full vessel would be in the dead zone; give a longer distance", "full")

    @property
    def level_range(self) -> Interval:
        return next(iter(self.inputs.values())).range or (0.0, self.empty - self.full)

    def as_reported(self, metres: float) -> float:
        """A distance as the probe reports it, or the other way round."""
        return metres if self.profile.reports == "distance" else self.empty - metres


class LevelProbe(LinkedDevice[LevelConfig]):
    """A level transmitter that measures the distance to the surface."""

    Config = LevelConfig
    profiles = PROFILES / "level-probe"

    def __init__(self, name: str, config: LevelConfig) -> None:
        super().__init__(name, config)
        profile, registers = config.profile, self.registers
        ((tag, keys),) = config.inputs.items()
        unit = keys.unit or ("" if keys.range else "m")
        self.inputs = [
            Input(
                Port(tag, keys.description or keys.label, unit=unit, range=config.level_range),
                ("inputs", tag),
            )
        ]
        self.ports += [
            Port(f"{name}.distance", "From the probe to the surface.", unit="m"),
            Port(
                f"{name}.fault",
                "Why the level is not good: " + ", ".join(_FAULTS) + ".",
                Kind.CHOICE,
                _FAULTS,
            ),
        ]
        if config.volume:
            self.ports.append(Port(f"{name}.volume", "From the `volume` table."))
        registers.inputs.append(profile.value.point(f"{name}:value", config.order))
        if profile.status:
            registers.inputs.append(profile.status.point(f"{name}:status", config.order))
        registers.guards += profile.guards(config.order, [point.name for point in registers.inputs])

    def instrument(self, context: Context) -> "EchoCheck":
        return EchoCheck(self.config, context)

    def fill(self, unit: EmulatedUnit) -> None:
        config, tag = self.config, self.inputs[0].port.name

        def reported() -> float | None:
            level = sensed(unit.bench, tag)
            if level is None:
                return None
            distance = rescale(level, config.level_range, (config.empty, config.full))
            return config.as_reported(max(distance, config.dead_zone * 0.999))

        value, *status = self.registers.inputs
        unit.serve(value, reported)
        if config.profile.status:
            bits = config.profile.status.bad
            unit.serve(status[0], lambda: bits * (sensed(unit.bench, tag) is None))


class EchoCheck(Instrument[LevelConfig]):
    state = (*Instrument.state, "_accepted_at", "_rejected_at", "_reading", "_changed_at")

    def __init__(self, config: LevelConfig, context: Context) -> None:
        super().__init__(config, context)
        self._value = context.signal(f"{context.name}:value")
        self._status = context.signal(f"{context.name}:status") if config.profile.status else self._value
        self._level = context.signal(next(iter(config.inputs)))
        self._distance, self._fault = context.port("distance"), context.port("fault")
        self._volume = (context.port("volume"), Curve(config.volume)) if config.volume else None
        low, high = config.level_range
        self._jitter = (high - low) / 50 if config.jitter is None else config.jitter
        self._accepted_at: float | None = None
        self._rejected_at: float | None = None
        self._reading: float | None = None
        self._changed_at = 0.0

    def measure(self, fresh: bool) -> None:
        quality = max(self._value.quality, self._status.quality)
        self._fault.quality = (
            self._status.quality if self.config.profile.status else GOOD if fresh else quality
        )
        if fresh and self._fault.quality is GOOD and self._value.quality is not UNCERTAIN:
            fault, quality = self._judge()
            if fault != self._fault.value and _SPURIOUS not in (fault, self._fault.value):
                self.context.report(
                    "info" if fault == _NONE else "error", f"the fault of {self._level.name} is now: {fault}"
                )
            self._fault.value = fault
        else:
            quality = max(quality, self._level.quality)
        self._level.quality = self._distance.quality = quality
        if self._volume:
            volume, curve = self._volume
            volume.value, volume.quality = curve(self._level.value), quality

    def _judge(self) -> tuple[str, Quality]:
        """Take the new reading if it can be believed."""
        config, status = self.config, self.config.profile.status
        quality = max(self._value.quality, status.quality(self._status) if status else GOOD)
        if quality is BAD:
            return _LOST, BAD
        if self._value.value != self._reading:
            self._reading, self._changed_at = self._value.value, self.now
        distance = config.as_reported(self._value.value)
        level = rescale(distance, (config.empty, config.full), config.level_range)
        too_far = distance > config.empty + _BELOW_FLOOR * (config.empty - config.full)
        fault = _DEAD_ZONE if distance <= config.dead_zone else _TOO_FAR if too_far else _NONE

        # The allowance grows with time, so a true change is believed as soon as it could have happened.
        if config.max_rate is not None and self._accepted_at is not None:
            reach = self._jitter + config.max_rate * (self.now - self._accepted_at)
            if abs(level - self._level.value) > reach:
                self._rejected_at = self.now if self._rejected_at is None else self._rejected_at
                held = self._level.quality is not BAD and self.now - self._rejected_at < config.hold_for
                return _SPURIOUS, UNCERTAIN if held else BAD
        if fault != _NONE:
            return fault, BAD
        self._level.value, self._distance.value = level, distance
        self._accepted_at, self._rejected_at = self.now, None
        if config.frozen_after is not None and self.now - self._changed_at >= config.frozen_after:
            return _FROZEN, BAD
        return _NONE, quality
