"""How simulated hardware misbehaves: the faults that a scenario injects, and the habits of its devices."""

from typing import Annotated, Final

from loopwright.core.config import (
    Duration,
    Limits,
    NotNegative,
    Number,
    NumberOrSwitch,
    Positive,
    PositiveDuration,
    Section,
    SignedRate,
    Switch,
    Whole,
    between,
)
from loopwright.core.signals import clamp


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
    refuses: Switch = False
    """For a Modbus output: the device answers every write of it with exception 4."""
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


class Habits(Section):
    fails_safe_after: PositiveDuration | None = None
    """For a device: left without a request for this long, it drops its outputs. Otherwise it holds them."""
    shows_after: Duration = 0.0
    """For a device: an output moves at once, but reads show the new value only after this long."""
    answers_after: Duration = 0.0
    """For a device: each answer takes this long."""
    fails_to: NumberOrSwitch | None = None
    """For an output: where `fails_safe_after` puts it. The default is its `safe` value."""
    rounds_to: Positive | None = None
    """For an output: the device keeps the nearest multiple of this."""
    clamps_to: Limits | None = None
    """For an output: the device accepts any value, and keeps the nearest one within these limits."""
    refuses_outside: Limits | None = None
    """For an output: the device answers a value outside these limits with exception 3."""
    readback: Switch = True
    """For an output: with `false`, the device answers a read of it with exception 2."""

    def kept(self, value: float) -> float:
        """What the device makes of a number that is written to it."""
        if self.rounds_to:
            value = round(value / self.rounds_to) * self.rounds_to
        return clamp(value, *self.clamps_to) if self.clamps_to else value

    def refuses(self, value: float) -> bool:
        return self.refuses_outside is not None and clamp(value, *self.refuses_outside) != value


NO_HABITS: Final = Habits()
DEVICE_HABITS: Final = ("fails_safe_after", "shows_after", "answers_after")
SWITCH_HABITS: Final = ("fails_to", "readback")
NUMBER_HABITS: Final = (*SWITCH_HABITS, "rounds_to", "clamps_to", "refuses_outside")
HEALTHY: Final = Fault()
INPUT_FAULTS: Final = ("noise", "offset", "drift", "spikes", "frozen", "broken")
REGISTER_FAULTS: Final = ("stiction", "refuses")
DEVICE_FAULTS: Final = ("silent", "slow", "exception")
