"""The sections of a plant file that belong to no block, device or model."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated, Any, Final, Literal, cast, get_args

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, WithJsonSchema

from loopwright.core.config import (
    ConfigError,
    Duration,
    Limits,
    NumberOrSwitch,
    Positive,
    PositiveDuration,
    Restart,
    Section,
    Size,
    Switch,
    Text,
    Whole,
    between,
    describe,
)
from loopwright.core.expressions import Expr, Expression, Test
from loopwright.core.faults import Fault
from loopwright.core.text import suggest

FORMAT_VERSION: Final = 1


def slug(name: str) -> str:
    """Check a name that will also name files and topics."""
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}", name):
        raise ValueError(f"{name[:70]!r} cannot be used as a name; use up to 64 letters, digits, _ and -")
    return name


def _version(version: int) -> int:
    if version != FORMAT_VERSION:
        raise ValueError(f"this Loopwright reads version {FORMAT_VERSION} files, not {version}; upgrade it")
    return version


def _period(seconds: float) -> float:
    if seconds < 0.001:
        raise ValueError("the shortest period is 1ms; lengthen it")
    return seconds


Period = Annotated[PositiveDuration, AfterValidator(_period)]


class TaskConfig(Section):
    period: Period
    """The time between scans, from 1ms up."""
    stop_after_overruns: Annotated[Whole, between(1, 1_000_000)] | None = None
    """Write the safe values and stop when this many scans in a row each follow a missed slot."""


def _edit(value: object) -> str | dict[str, Any]:
    if not (value and isinstance(value, str | dict)):
        raise ValueError(f"expected a file, or edits such as {{blocks.TIC1.kp: 3}}, found {describe(value)}")
    return value


Edit = Annotated[str | dict[str, Any], PlainValidator(_edit), WithJsonSchema({"type": ["string", "object"]})]


def _lasting_for_each(example: str) -> BeforeValidator:
    def check(value: object) -> object:
        if not isinstance(value, dict):
            raise ValueError(f"expected a name and a duration, as in {example}, found {describe(value)}")
        return value

    return BeforeValidator(check)


DeviceDurations = Annotated[dict[str, PositiveDuration], _lasting_for_each("{rack: 10s}")]
InputDurations = Annotated[dict[str, PositiveDuration], _lasting_for_each("{TT1: 10s}")]


class DiskTrouble(Section):
    full: PositiveDuration | None = None
    """For this long, nothing can be written to the disk."""
    slow: PositiveDuration | None = None
    """For this long, no transaction of the store ends."""

    def problems(self) -> Iterator[ConfigError]:
        if (self.full is None) == (self.slow is None):
            yield ConfigError("give either full or slow, as in {full: 30s}")


PC_UPSETS: Final = ("stop", "crash", "reload", "backup", "restore", "overrun", "disk")
"""The keys of an event that happen to the controller's PC."""
INTERRUPTIONS: Final = ("outage", "power_cycle", "sensor")
"""Those that happen to a device or an input for a time."""


class EventConfig(Section):
    at: Duration
    """When. An upset comes at exactly this time. Anything else takes effect in the first scan of the fastest
    task at or after it."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Values for ports, parameters, model inputs and tags that nothing else writes."""
    reset: Text | None = None
    """An interlock, a stepper, a faulted block or a stopped output to reset."""
    ack: Text | None = None
    """An alarm to acknowledge, or `all`."""
    force: dict[str, NumberOrSwitch | None] = Field(default_factory=dict)
    """Values to force tags to; `null` releases one, and is no failure if it is not forced."""
    bypass: dict[str, Duration] = Field(default_factory=dict)
    """For each `INTERLOCK.cause`, how long to bypass it for; 0 ends its bypass."""
    shelve: dict[str, Duration] = Field(default_factory=dict)
    """For each alarm, how long to shelve it for; 0 takes it off the shelf."""
    fault: dict[str, Fault] = Field(default_factory=dict)
    """Faults for tags and devices. Each replaces the last for that name, so `{}` mends it."""
    stop: PositiveDuration | None = None
    """The controller is stopped cleanly, and started again after this long."""
    crash: PositiveDuration | None = None
    """The PC dies, and is started again after this long. Nothing is written, and what was not stored is
    lost."""
    reload: Edit | None = None
    """Another plant file to reload, or edits of this one, as in `{blocks.TIC1.kp: 3}`. `null` removes a
    key."""
    backup: Switch = False
    """Take the backup that the next `restore` puts back. The default is one from the start."""
    restore: PositiveDuration | None = None
    """The controller is stopped, the backup is restored, and it is started again after this long."""
    overrun: PositiveDuration | None = None
    """The PC stands still for this long."""
    disk: DiskTrouble | None = None
    """Trouble with the disk that holds the state directory."""
    outage: DeviceDurations = Field(default_factory=dict)
    """For each device, how long it is silent for. It keeps its outputs."""
    power_cycle: DeviceDurations = Field(default_factory=dict)
    """For each device, how long it is without power for. It is silent, and its outputs drop to zero."""
    sensor: InputDurations = Field(default_factory=dict)
    """For each input, how long its wire is broken for."""
    refused: Switch = False
    """The event is expected to be refused. Otherwise a refusal fails the scenario."""

    @property
    def upsets(self) -> list[str]:
        return [key for key in (*PC_UPSETS, *INTERRUPTIONS) if getattr(self, key)]

    def problems(self) -> Iterator[ConfigError]:
        orders = (self.set, self.reset, self.ack, self.force, self.bypass, self.shelve, self.fault)
        if not (any(orders) or self.upsets):
            yield ConfigError(
                "the event does nothing; add set, reset, ack, force, bypass, shelve or fault, "
                "or an upset such as stop or outage"
            )
        if len(ends := [key for key in ("stop", "crash", "restore") if getattr(self, key)]) > 1:
            yield ConfigError(f"it cannot come at once with {ends[0]}; give it an event of its own", ends[1])


class Window(Section):
    after: Duration = 0.0
    """The time from which samples count, inclusive."""
    before: PositiveDuration | None = None
    """The time up to which samples count, exclusive. The default is to the end."""

    def problems(self) -> Iterator[ConfigError]:
        if self.before is not None and self.before <= self.after:
            yield ConfigError("no sample can fall in between; make before later than after", "before")


class ExpectConfig(Window):
    always: Test | None = None
    """True at every sample. A bad value fails it."""
    never: Test | None = None
    """False at every sample. A bad value fails it."""
    eventually: Test | None = None
    """True at one sample or more."""

    @property
    def tests(self) -> list[str]:
        return [key for key in ("always", "never", "eventually") if getattr(self, key) is not None]

    def problems(self) -> Iterator[ConfigError]:
        if len(self.tests) != 1:
            yield ConfigError("an expectation makes one test; give one of always, never and eventually")
        yield from super().problems()


class InvariantConfig(Section):
    description: Text = ""
    """Why it must hold."""
    always: Test | None = None
    """True at every sample. A bad value breaks it."""
    never: Test | None = None
    """False at every sample. A bad value breaks it."""
    tolerated: Duration = Field(default=0.0, alias="for")
    """How long a breach may last."""

    @property
    def test(self) -> tuple[str, Expression]:
        expression = self.always or self.never
        assert expression is not None
        return "always" if self.always else "never", expression

    def problems(self) -> Iterator[ConfigError]:
        if (self.always is None) == (self.never is None):
            yield ConfigError("an invariant makes one test; give either always or never")


BUILT_IN_INVARIANTS: Final = (
    "moves-are-traced",
    "trips-are-written",
    "stops-hold",
    "nothing-restarts",
    "no-late-orders",
    "starts-are-permitted",
    "good-means-good",
    "stored-means-stored",
    "edits-are-local",
    "control-returns",
    "shown-is-true",
)


def _built_in(value: object) -> tuple[str, ...]:
    if isinstance(value, bool):
        return BUILT_IN_INVARIANTS * value
    if not isinstance(value, list):
        raise ValueError(f"expected true, false or a list of names, found {describe(value)}")
    for name in value:
        if name not in BUILT_IN_INVARIANTS:
            remedy = suggest(str(name), BUILT_IN_INVARIANTS)
            raise ValueError(f"there is no built-in invariant {describe(name)}; {remedy}")
    return tuple(value)


def _time_of_day(value: object) -> float:
    try:
        moment = datetime.fromisoformat(value if isinstance(value, str) else "")
    except ValueError:
        raise ValueError(f'{describe(value)} is no date and time; write it as "2026-03-28 23:50"') from None
    if not 1971 <= moment.year < 3000:
        raise ValueError(f"the year {moment.year} is out of range; give one from 1971 to 2999")
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


BuiltIn = Annotated[
    tuple[str, ...], PlainValidator(_built_in), WithJsonSchema({"type": ["boolean", "array"]})
]
TimeOfDay = Annotated[float, PlainValidator(_time_of_day), WithJsonSchema({"type": "string"})]

Figure = Literal[
    "iae", "ise", "peak_error", "mean_error", "overshoot", "settling", "output_travel",
    "mean", "deviation", "min", "max", "travel", "outside", "bad",
]  # fmt: skip
_NEEDS: Final[dict[Figure, str]] = {
    **dict.fromkeys(("iae", "ise", "peak_error", "mean_error", "overshoot", "settling"), "target"),
    "output_travel": "output",
    "outside": "within",
}


class MeasureConfig(Window):
    of: Expr
    """What is measured: a signal, or an expression."""
    target: Expr | None = None
    """What it should be. This gives `iae`, `ise`, `peak_error`, `mean_error`, `overshoot` and `settling`."""
    output: Expr | None = None
    """What controls it. This gives `output_travel`."""
    weight: Expr | None = None
    """How much each moment counts in `mean_error`, such as a flow."""
    band: Positive | None = None
    """The error within which it has settled. The default is 5 % of the step, or else of the peak error."""
    within: Limits | None = None
    """The range that it should keep to. This gives `outside`."""
    expect: dict[str, Limits] = Field(default_factory=dict)
    """The limits of any of its figures, as in `{overshoot: [0, 10]}`."""

    @property
    def figures(self) -> list[Figure]:
        return [name for name in get_args(Figure) if getattr(self, _NEEDS.get(name, "of")) is not None]

    @property
    def expressions(self) -> dict[str, Expr]:
        return {key: one for key in ("of", "target", "output", "weight") if (one := getattr(self, key))}

    def problems(self) -> Iterator[ConfigError]:
        for key in ("weight", "band"):
            if getattr(self, key) is not None and self.target is None:
                yield ConfigError("it applies to an error; add target", key)
        for name in (name for name in self.expect if name not in self.figures):
            needed = next((key for figure, key in _NEEDS.items() if figure == name), None)
            remedy = f"add {needed}" if needed else suggest(name, self.figures)
            yield ConfigError(f"this measure has no figure {name}; {remedy}", "expect", name)
        yield from super().problems()


class ScenarioConfig(Section):
    description: Text = ""
    """What it shows."""
    duration: PositiveDuration
    """How long it runs, in plant time."""
    record: Period | None = None
    """In `sim`, the time between recorded rows. The default is a row for each scan."""
    seed: Whole = 0
    """It settles the injected noise and spikes."""
    start: TimeOfDay | None = None
    """What the PC's clock says at 0s, as in `"2026-03-28 23:50"`. It is in UTC unless it gives an offset."""
    built_in_invariants: BuiltIn = ()
    """`true` judges all of Loopwright's own invariants too. A list of their names judges only those."""
    events: list[EventConfig] = Field(default_factory=list)
    """What happens."""
    expect: list[ExpectConfig] = Field(default_factory=list)
    """What must hold."""
    measure: dict[str, MeasureConfig] = Field(default_factory=dict)
    """What to work out figures for, each under a name. The default is the first 20 loops."""
    show: list[Text] = Field(default_factory=list)
    """Signals whose last values are printed with the verdict."""


class Records(Section):
    every: Period = 1.0
    """The time between two rows of history."""
    keep: PositiveDuration = 30 * 86400.0
    """How long history, events and the flight record are kept."""
    history_size: Size = Field(default=cast(int, "1GB"), validate_default=True)
    """The most room for history."""
    flight_size: Size = Field(default=cast(int, "500MB"), validate_default=True)
    """The most room for the flight record."""
    fresh_for: Duration = 30.0
    """After a restart, filters, timers and models carry on only if their state is younger than this."""


class Header(Section):
    version: Annotated[Whole, AfterValidator(_version)]
    """The version of the file format: 1."""
    name: Annotated[Text, AfterValidator(slug)]
    """The plant's name: letters, digits, _ and -."""
    description: Text = ""
    """What the plant is."""
    mimic: Text | None = None
    """An SVG file for the operator page to show as the plant's diagram."""
    restart: Restart = "commanded"
    """Whether an output that a fault or a stop left safe waits for a new command, or resumes."""
    safe_timeout: PositiveDuration = 3.0
    """How long to keep trying to write the safe values on stopping."""
    group_role: Literal["viewer", "operator", "engineer"] = "operator"
    """What the state directory's group may do over the command socket. Its owner is an engineer."""
    records: Records = Field(default_factory=Records)
    """What is kept in the state directory."""
    # The entries of these are checked one by one, so that one bad entry hides nothing in the others.
    tasks: dict[str, Any] = Field(min_length=1)
    """The scan periods, as in `main: {period: 100ms}`."""
    devices: dict[str, Any] | None = None
    """The field hardware and its tags."""
    blocks: dict[str, Any] | None = None
    """The control strategy."""
    interlocks: dict[str, Any] | None = None
    """Conditions that override outputs."""
    alarms: dict[str, Any] | None = None
    """Conditions that the operator must hear of."""
    models: dict[str, Any] | None = None
    """The simulated plant, for `sim`, `plant` and `hil`."""
    habits: dict[str, Any] | None = None
    """How each emulated device, or each of its outputs, behaves."""
    invariants: dict[str, Any] | None = None
    """What must hold in every scenario, and under `stress`."""
    scenarios: dict[str, Any] | None = None
    """Tests to run against the models."""
    services: dict[str, Any] | None = None
    """What joins the running plant to people and other systems. Each is off unless it is named."""
