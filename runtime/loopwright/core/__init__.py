"""What a block, device or model is written against. See docs/extending.md."""

from loopwright.core.block import Block, BlockConfig, Tick
from loopwright.core.component import Context, Refused
from loopwright.core.config import (
    TUNABLE,
    ConfigError,
    Duration,
    Limits,
    Number,
    Positive,
    PositiveDuration,
    Section,
    SignalName,
    Switch,
    Text,
    Whole,
)
from loopwright.core.device import (
    Device,
    DeviceConfig,
    DeviceError,
    Driver,
    Failure,
    Input,
    Instrument,
    Output,
    Reading,
    ServedBench,
    Shared,
    VirtualBench,
)
from loopwright.core.expressions import Expr
from loopwright.core.model import Model, ModelConfig
from loopwright.core.signals import Kind, Port, Quality, Signal

__all__ = [
    "TUNABLE",
    "Block",
    "BlockConfig",
    "ConfigError",
    "Context",
    "Device",
    "DeviceConfig",
    "DeviceError",
    "Driver",
    "Duration",
    "Expr",
    "Failure",
    "Input",
    "Instrument",
    "Kind",
    "Limits",
    "Model",
    "ModelConfig",
    "Number",
    "Output",
    "Port",
    "Positive",
    "PositiveDuration",
    "Quality",
    "Reading",
    "Refused",
    "Section",
    "ServedBench",
    "Shared",
    "Signal",
    "SignalName",
    "Switch",
    "Text",
    "Tick",
    "VirtualBench",
    "Whole",
]
