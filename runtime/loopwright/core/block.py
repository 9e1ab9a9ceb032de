"""The Block interface."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from loopwright.core.component import Component, ComponentConfig, ConfigT, Refused
from loopwright.core.config import ConfigError, Restart, Text
from loopwright.core.reasons import Reason, from_inputs
from loopwright.core.roles import Role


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

    def still(self) -> "Tick":
        """The same instant, with no time passed."""
        return self._replace(slots=0, dt=0.0)


class BlockConfig(ComponentConfig):
    task: Text | None = None
    """The task that runs it. The default is the fastest; with several tasks, a loop must name its own."""
    out: Text | None = None
    """A tag to write the result to. The result is always `NAME.out` as well."""
    restart: Restart | None = None
    """As the plant's `restart`, for the outputs that this block drives. It wins over the plant's."""


class ManyOutputsConfig(BlockConfig):
    out: list[Text | None] | None = None  # type: ignore[assignment]
    """The tags to write the results to, in order. They are always `NAME.out1`, `NAME.out2`... as well."""

    def tags_for(self, count: int) -> Iterator[ConfigError]:
        if self.out is not None and len(self.out) != count:
            yield ConfigError(f"there are {count} results; name a tag, or null, for each", "out")


class Block(Component[ConfigT]):
    """One piece of the control strategy. No method may read a clock, do I/O or wait.

    A block that raises is taken out of the scan until it is reset: its ports turn bad and the tag that it
    writes goes to its safe value.
    """

    engine_role: ClassVar[Role | None] = None
    """If it has one, it has the members of that role in `loopwright.core.roles`."""
    retained: ClassVar[tuple[str, ...]] = ()
    """The ports whose values come back after a restart, however long it took."""
    fleeting: ClassVar[Mapping[str, str]] = {}
    """Keys of `retain` that outlast an edit of the file, but not a restart. The journal gets their words."""
    family: ClassVar[str] = ""
    """Types that share one take over what each other retained."""
    operated: ClassVar[tuple[str, ...]] = ("value", "sp", "ratio")
    """The parameters that an operator may set. The others need an engineer."""
    engineered: ClassVar[tuple[str, ...]] = ("zero", "span")
    """The ports that only an engineer may set."""
    acts_alone: ClassVar[bool] = False
    """Its result changes with time or by its own decision, so a change of it is no new command."""
    chooses: ClassVar[bool] = False
    """It may pass on another input in place of a loop's output."""
    starts_from_output: ClassVar[bool] = False
    """If it has a tag or answers a loop, a restart starts it afresh and does not bring back its `state`."""
    supervises: ClassVar[bool] = False
    """It must run on the fastest task."""

    @classmethod
    def relayed(cls, config: ConfigT) -> Sequence[object]:
        """The values of those keys whose signals it tells what became of its outputs."""
        return ()

    def relay(self, tick: Tick | None) -> None:
        """Pass the feedback of its outputs back to the inputs that it answers.

        It is called before every scan of any task, the furthest downstream first, and with None on starting.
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

    def explain(self, port: str) -> Iterable[Reason]:
        """For `why`: what decides this port now, or with `""` the whole block. It must change nothing.

        The deciding reason comes first. The default gives the results, and the inputs with their values.
        """
        context = self.context
        return [
            from_inputs(context.name, [context.port(port)] if port else context.results(), context.inputs())
        ]

    def retain(self) -> dict[str, Any]:
        """Its durable state, which comes back after any restart. Before `start`, the file's values."""
        return {name: self.context.port(name).value for name in self.retained}

    def recall(self, kept: Mapping[str, Any]) -> None:
        """Take back what `retain` gave, with every key that it gives now. It comes before `start`."""
        for name in self.retained:
            self.context.port(name).value = kept[name]

    def resume(self, missed: Tick) -> None:
        """In place of `start`, when it has its whole state back but the plant may have moved meanwhile.

        Its ports are read before its first step, so it must bring them up to date. Like `start` it is called
        more than once. The last call has the slots that it has `missed`, and the others have none.
        """
