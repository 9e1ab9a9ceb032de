"""Faults that a scenario can inject into the simulated plant."""

from typing import Annotated, Final

from loopwright.core.config import (
    Duration,
    NotNegative,
    Number,
    PositiveDuration,
    Section,
    SignedRate,
    Switch,
    Whole,
    between,
)


class Spikes(Section):
    size: Number
    """How far each goes, in the tag's units. Each lasts one scan of the fastest task."""
    every: PositiveDuration
    """The mean time between them."""


class Fault(Section):
    noise: NotNegative = 0.0
    """For an input: the standard deviation of white noise, in its units."""
    offset: Number = 0.0
    """For an input: a constant error."""
    drift: SignedRate = 0.0
    """For an input: an error that grows from now, as in `0.5/h`."""
    spikes: Spikes | None = None
    """For an input: wild readings at random times."""
    frozen: Switch = False
    """For an input: it keeps the value that it has now."""
    broken: Switch = False
    """For an input: a broken wire, or a lost echo."""
    stiction: NotNegative = 0.0
    """For an output: it sticks until it is asked to move by more than this, and then jumps there."""
    lost_steps: Annotated[Number, between(0, 1)] = 0.0
    """For a stepper's output: the share of its steps that the drive counts and the shaft does not take."""
    stalled: Switch = False
    """For a stepper's output: a move never ends."""
    alarm: Annotated[Whole, between(0, 0xFFFF)] = 0
    """For a stepper's output: the drive raises this alarm code, and keeps it until it is cleared."""
    silent: Switch = False
    """For a device: it does not answer."""
    slow: Duration = 0.0
    """For a device: each answer takes this long."""
    exception: Annotated[Whole, between(1, 255)] | None = None
    """For a device: it refuses every request with this exception code."""


HEALTHY: Final = Fault()
INPUT_FAULTS: Final = ("noise", "offset", "drift", "spikes", "frozen", "broken")
DEVICE_FAULTS: Final = ("silent", "slow", "exception")
