"""The `analog-in` device: an A/D converter, its signal conditioning, and its emulator."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import Field

from loopwright.core.component import Context, Refused
from loopwright.core.config import ConfigError, Duration, Limits, Number, Whole, between
from loopwright.core.curve import Curve, rescale
from loopwright.core.device import Bench, Input, Instrument
from loopwright.core.signals import BAD, GOOD, UNCERTAIN, Kind, Port, Quality, Value
from loopwright_drivers.calibration import FAILED, MEASURING, Table, widen
from loopwright_drivers.converter import ConverterTag
from loopwright_drivers.modbus.config import LinkedConfig
from loopwright_drivers.modbus.driver import Guard
from loopwright_drivers.modbus.emulator import EmulatedUnit, sensed
from loopwright_drivers.modbus.linked import LinkedDevice
from loopwright_drivers.profile import PROFILES, ConverterProfile, PerChannel, Status

Count = Annotated[Whole, between(1, 10_000)]


class AnalogInProfile(ConverterProfile):
    status: Status | None = None
    """Channel 1's status bits."""
    mode: PerChannel | None = None
    """The register that selects channel 1's signal. It is checked, and never written."""


class AnalogInput(ConverterTag):
    range: Limits | None = None
    """The engineering values at the ends of `span`. Without it or a table, the tag is the signal itself."""
    curve: Literal["linear", "sqrt"] = "linear"
    """`sqrt` gives a flow from a differential pressure."""
    table: Table | None = None
    """Rows of signal and engineering value, instead of `span`, `range` and `curve`."""
    average: Count = 1
    """How many of the latest readings to average."""
    zero: Number = 0.0
    """An offset to take from the signal, in its own unit. A tare replaces it."""
    tare_readings: Count = 10
    """How many readings a tare averages."""
    measuring: Limits | None = None
    """Outside this the signal is uncertain. The default is NAMUR NE 43's 3.8 to 20.5 mA, or the same shares
    of any other span."""
    valid: Limits | None = None
    """At or beyond these the signal has failed. The default is 3.6 and 21 mA, or the same shares."""
    fail_after: Duration = 0.0
    """How long a failed signal leaves the tag uncertain, at its last value, before it is bad."""

    def problems(self) -> Iterator[ConfigError]:
        for key in ("span", "range", "curve"):
            if self.table and key in self.model_fields_set:
                yield ConfigError(f"the table settles this; remove {key}", key)
        if self.curve == "sqrt" and self.range is None:
            yield ConfigError("a square root needs the flows at the ends of the span; add range", "curve")


class AnalogInConfig(LinkedConfig):
    profile: AnalogInProfile
    """The register map: a shipped name, the path of a file, or a mapping. The default is `generic`."""
    inputs: dict[str, AnalogInput] = Field(min_length=1)
    """The tags."""


class Calibration:
    """Between one channel's signal and its engineering value."""

    def __init__(self, tag: str, keys: AnalogInput, profile: AnalogInProfile) -> None:
        self.tag, self.keys = tag, keys
        self.scale = profile.scale_for(keys.channel, keys.signal, "inputs", tag)
        table = keys.table
        self.span = keys.span_on(
            self.scale, "inputs", tag, given=(table[0][0], table[-1][0]) if table else None
        )
        ends = (table[0][1], table[-1][1]) if table else keys.range or self.span
        self.range = (min(ends), max(ends))
        self._curve = Curve(table or list(zip(self.span, ends, strict=True)))
        self._inverse = self._curve.inverse()
        self.measuring = keys.measuring or widen(self.span, MEASURING)
        self.valid = keys.valid or widen(self.span, FAILED)
        # At the end of its travel, a converter with no status cannot tell full scale from far beyond it.
        low, high = self.scale.range
        self.rails = () if profile.status or keys.signal == "counts" else (high, low) if low < 0 else (high,)

    def engineering(self, signal: float) -> float:
        if self.keys.curve == "sqrt":
            return rescale(math.sqrt(max(rescale(signal, self.span, (0, 1)), 0.0)), (0, 1), self.range)
        return self._curve(signal)

    def signal(self, value: float) -> float:
        if self.keys.curve == "sqrt":
            return rescale(min(max(rescale(value, self.range, (0, 1)), 0.0), 10.0) ** 2, (0, 1), self.span)
        return self._inverse(value)


class AnalogIn(LinkedDevice[AnalogInConfig]):
    """An A/D converter. Each tag has the ports `TAG.signal`, `TAG.zero` and `TAG.tare`."""

    Config = AnalogInConfig
    profiles = PROFILES / "analog-in"

    def __init__(self, name: str, config: AnalogInConfig) -> None:
        super().__init__(name, config)
        profile, order, registers = config.profile, config.order, self.registers
        self.calibrations = [Calibration(tag, keys, profile) for tag, keys in config.inputs.items()]
        self.inputs = []
        for one in self.calibrations:
            tag, keys, scale = one.tag, one.keys, one.scale
            port = Port(tag, keys.description or keys.label, unit=keys.unit, range=one.range)
            self.inputs.append(Input(port, ("inputs", tag)))
            self.ports += [
                Port(f"{tag}.signal", "The signal as it was read.", unit=keys.signal),
                Port(
                    f"{tag}.zero",
                    "The offset taken from the signal.",
                    unit=keys.signal,
                    settable=True,
                    initial=keys.zero,
                ),
                Port(
                    f"{tag}.tare",
                    "Set it to take the present load as zero. True until done.",
                    Kind.SWITCH,
                    settable=True,
                    button=True,
                    initial=False,
                ),
            ]
            registers.inputs.append(
                profile.value.point(f"{tag}.signal", order, keys.channel, scaling=(scale.raw, scale.range))
            )
            if profile.status:
                registers.inputs.append(profile.status.point(f"{tag}:status", order, keys.channel))
            if profile.mode and scale.modes:
                mode = profile.mode.point(f"{tag}:mode", order, keys.channel)
                meaning = f"channel {keys.channel} is not set to {keys.signal}"
                registers.guards.append(Guard(mode, scale.modes, meaning, [f"{tag}.signal"]))
        registers.guards += profile.guards(order, [point.name for point in registers.inputs])

    def instrument(self, context: Context) -> "Conditioning":
        return Conditioning(self.config, context, self.calibrations)

    def fill(self, unit: EmulatedUnit) -> None:
        points, status = {point.name: point for point in self.registers.inputs}, self.config.profile.status
        for one in self.calibrations:
            unit.serve(points[f"{one.tag}.signal"], partial(_on_the_wire, unit.bench, one))
            if status:
                unit.serve(points[f"{one.tag}:status"], partial(_status_bits, unit.bench, one, status))


def _on_the_wire(bench: Bench, calibration: Calibration) -> float:
    value = sensed(bench, calibration.tag)
    return 0.0 if value is None else calibration.signal(value) + calibration.keys.zero


def _status_bits(bench: Bench, calibration: Calibration, status: Status) -> int:
    low, high = calibration.scale.range
    margin = (high - low) * 1e-4
    in_range = low - margin <= _on_the_wire(bench, calibration) <= high + margin
    return 0 if in_range and sensed(bench, calibration.tag) is not None else status.bad


class _Channel:
    def __init__(self, calibration: Calibration, status: Status | None, context: Context) -> None:
        tag = calibration.tag
        self.calibration, self._status, self._context = calibration, status, context
        self.tag = context.signal(tag)
        self.signal, self.zero, self.tare = (
            context.signal(f"{tag}.{port}") for port in ("signal", "zero", "tare")
        )
        self._status_bits = context.signal(f"{tag}:status") if status else self.signal
        self.window: list[float] = []
        self.taring: list[float] = []
        self.failed_at: float | None = None

    def measure(self, now: float, fresh: bool) -> None:
        calibration, keys, signal = self.calibration, self.calibration.keys, round(self.signal.value, 9)
        quality = max(self.signal.quality, self._status.quality(self._status_bits) if self._status else GOOD)
        if quality is not BAD and not calibration.valid[0] < signal < calibration.valid[1]:
            self.failed_at = now if self.failed_at is None else self.failed_at
            held = self.tag.quality is not BAD and now - self.failed_at < keys.fail_after - 1e-9
            quality = UNCERTAIN if held else BAD
        else:
            self.failed_at = None
        if quality is BAD or self.failed_at is not None:
            self._fail(quality)
            return
        if not calibration.measuring[0] <= signal <= calibration.measuring[1] or signal in calibration.rails:
            quality = UNCERTAIN
        if (fresh and self.signal.quality is GOOD) or not self.window:
            self.window.append(signal)
            del self.window[: -keys.average]
            if self.tare.value:
                self._continue_tare(signal)
        self.tag.value = calibration.engineering(math.fsum(self.window) / len(self.window) - self.zero.value)
        self.tag.quality = quality

    def _fail(self, quality: Quality) -> None:
        if quality is BAD and self.tag.quality is not BAD and self.signal.quality is not BAD:
            reading = f"{self.signal.value:.5g} {self.calibration.keys.signal}"
            cause = "its signal has failed" if self.failed_at is not None else "the converter reports a fault"
            self._context.report("error", f"{self.tag.name} is bad: {cause}, at {reading}")
        self.tag.quality = quality
        self.window.clear()
        if self.tare.value:
            self.tare.value = False
            self._context.report(
                "warning", f"the tare of {self.tag.name} is abandoned, because its signal failed"
            )

    def _continue_tare(self, signal: float) -> None:
        self.taring.append(signal)
        if len(self.taring) >= self.calibration.keys.tare_readings:
            self.zero.value = math.fsum(self.taring) / len(self.taring) - self.calibration.signal(0.0)
            self.tare.value = False
            self._context.report("info", f"{self.tag.name} is tared: its zero is {self.zero.value:.6g}")


class Conditioning(Instrument[AnalogInConfig]):
    def __init__(self, config: AnalogInConfig, context: Context, calibrations: list[Calibration]) -> None:
        super().__init__(config, context)
        self._channels = {one.tag: _Channel(one, config.profile.status, context) for one in calibrations}

    def measure(self, fresh: bool) -> None:
        for channel in self._channels.values():
            channel.measure(self.now, fresh)

    def check(self, config: AnalogInConfig, entries: Mapping[str, Value]) -> None:
        for name, value in entries.items():
            tag, _, port = name.partition(".")
            calibration = self._channels[tag].calibration
            width = abs(calibration.span[1] - calibration.span[0])
            if port == "zero" and abs(float(value)) > width:
                raise Refused(f"{name} must be within the span, -{width:g} to {width:g}")
            if port == "tare" and value and self._channels[tag].tag.quality is BAD:
                raise Refused(f"{tag} cannot be tared while it is bad")
            if port == "tare" and value and not calibration.range[0] <= 0 <= calibration.range[1]:
                raise Refused(f"{tag} cannot be tared, because its range does not include zero")

    def enter(self, entries: Mapping[str, Value]) -> None:
        super().enter(entries)
        for name in entries:
            self._channels[name.partition(".")[0]].taring.clear()

    def retain(self) -> dict[str, Any]:
        return {one.zero.name: one.zero.value for one in self._channels.values()}

    def recall(self, kept: Mapping[str, Any]) -> None:
        for one in self._channels.values():
            one.zero.value = kept[one.zero.name]

    def snapshot(self) -> dict[str, Any]:
        channels = {
            tag: [list(one.window), list(one.taring), one.failed_at] for tag, one in self._channels.items()
        }
        return super().snapshot() | {"channels": channels}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        for tag, (window, taring, failed_at) in state["channels"].items():
            channel = self._channels[tag]
            channel.window, channel.taring, channel.failed_at = list(window), list(taring), failed_at
