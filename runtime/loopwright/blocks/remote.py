"""The `remote` block."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, ClassVar, Literal

from loopwright.core.block import Block, BlockConfig, Tick
from loopwright.core.component import Context, Refused
from loopwright.core.config import TUNABLE, ConfigError, Limits, PositiveDuration, Text
from loopwright.core.durations import format_duration, to_ns
from loopwright.core.reasons import Reason, reading
from loopwright.core.signals import BAD, GOOD, Kind, Port, Value


class RemoteConfig(BlockConfig):
    stale_after: Annotated[PositiveDuration, TUNABLE]
    """It turns bad when it has not been written for this long."""
    kind: Literal["number", "switch"] = "number"
    """What it carries."""
    limits: Limits | None = None
    """The lowest and highest number that may be written."""
    unit: Text = ""
    """The unit of the number."""

    stand_ins: ClassVar = {"stale_after": "1d"}
    misnomers: ClassVar = dict.fromkeys(("timeout", "watchdog", "shed_after"), "stale_after")

    def problems(self) -> Iterator[ConfigError]:
        if self.kind == "switch" and self.limits is not None:
            yield ConfigError("a switch has no limits; remove them", "limits")


class Remote(Block[RemoteConfig]):
    """A number or switch that a host must keep writing. It is bad until then, after a restart too."""

    Config = RemoteConfig
    state = ("_age_ns",)
    supervises = True

    @classmethod
    def ports(cls, config: RemoteConfig) -> Sequence[Port]:
        kind, unit, span = Kind(config.kind), config.unit, config.limits
        return (
            Port("in", "Where the host writes.", kind, unit=unit, range=span, settable=True, renewed=True),
            Port("out", "What was last written, while that is fresh.", kind, unit=unit, range=span),
        )

    def __init__(self, config: RemoteConfig, context: Context) -> None:
        super().__init__(config, context)
        self._in, self._out = context.port("in"), context.port("out")
        self._age_ns: int | None = None  # None from a write until the step of the same scan
        if config.stale_after <= context.period:
            scan = format_duration(context.period)
            raise ConfigError(f"it would turn bad between scans; make it longer than {scan}", "stale_after")

    def check(self, config: RemoteConfig, entries: Mapping[str, Value]) -> None:
        if "in" in entries and config.limits is not None:
            low, high = config.limits
            if not low <= float(entries["in"]) <= high:
                raise Refused(f"{self.context.name}.in must be within {low:g} to {high:g}")

    def enter(self, entries: Mapping[str, Value]) -> None:
        super().enter(entries)
        self._out.value, self._out.quality, self._age_ns = self._in.value, GOOD, None

    def explain(self, port: str) -> Iterator[Reason]:
        name = self.context.name
        if self._out.quality is not BAD:
            yield Reason(name, f"a host has written {reading(self._out)} to {name}.in")
            return
        text = f"{name} is bad, because no host has written it for {format_duration(self.config.stale_after)}"
        yield Reason(
            name, f"{text}, or since the start", f"check the host that writes {name}.in", kind="obstacle"
        )

    def start(self) -> None:
        self._in.quality = self._out.quality = BAD

    def resume(self, missed: Tick) -> None:
        """However short the stop was, the host may have gone meanwhile."""
        self.start()

    def step(self, tick: Tick) -> None:
        if self._out.quality is BAD:
            return
        self._age_ns = 0 if self._age_ns is None else self._age_ns + to_ns(tick.dt)
        if self._age_ns > to_ns(self.config.stale_after):
            self.start()
            waited = format_duration(self.config.stale_after)
            self.context.report("warning", f"is bad: it has not been written for {waited}")
