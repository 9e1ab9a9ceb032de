"""The Block interface."""

from typing import NamedTuple

from loopwright.core.component import Component, ComponentConfig, ConfigT, Refused
from loopwright.core.config import Text


class Tick(NamedTuple):
    """All that a block may know of time."""

    slot: int
    """How many periods of its task lie between the first scan and this one."""
    period: float
    """The nominal period, in seconds."""
    slots: int
    """How many slots have passed since the task's last scan: 1, or more after an overrun."""
    dt: float
    """`slots * period`. Timers, ramps and totals advance by this."""


class BlockConfig(ComponentConfig):
    task: Text | None = None
    """The task that runs it. The default is the fastest; with several tasks, a loop must name its own."""
    out: Text | None = None
    """A tag to write the result to. The result is always `NAME.out` as well."""


class Block(Component[ConfigT]):
    """One piece of the control strategy. No method may read a clock, do I/O or wait.

    A block that raises is taken out of the scan until it is reset: its ports turn bad and the tag that it
    writes goes to its safe value.
    """

    def start(self) -> None:
        """Take up from the present inputs and feedback, without advancing time.

        It is called more than once before the first scan, so that values can settle in both directions
        along the wiring, and again when the block is reset after a fault.
        """

    def step(self, tick: Tick) -> None:
        """Compute the ports from the inputs, once in each scan of the block's task."""
        raise NotImplementedError

    def supervise(self, tick: Tick) -> None:
        """For a block on a slower task: whatever cannot wait for its step, in each scan of the fastest."""

    def reset(self) -> None:
        """Carry out a `reset` command, or raise Refused."""
        raise Refused(f"{self.context.name} has nothing to reset")

    def acknowledge(self) -> None:
        """Carry out an `ack` command, or raise Refused."""
        raise Refused(f"{self.context.name} is not an alarm")
