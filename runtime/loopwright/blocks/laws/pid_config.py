"""The keys of a PID law, and its gains in whichever form they were entered."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Final, Literal, NamedTuple

from pydantic import Field, PlainValidator, WithJsonSchema

from loopwright.blocks.loop_config import LoopConfig
from loopwright.core.config import (
    TUNABLE,
    ConfigError,
    NotNegative,
    Number,
    Positive,
    PositiveDuration,
    Section,
    SignalName,
    Switch,
    between,
    number,
)

TUNING_KEYS: Final = ("kp", "band", "ti", "td", "ki", "kd")
PRESENT_SHARE: Final = {"backward": 1.0, "trapezoidal": 0.5, "forward": 0.0}
"""How much of the present error each kind of integral includes."""


def _filter_ratio(value: object) -> float | None:
    if value is False or value == "off":
        return None
    if not 1 <= (ratio := number(value)) <= 1000:
        raise ValueError(f"{ratio} is out of range; give 1 to 1000, or off")
    return ratio


FilterRatio = Annotated[
    float | None,
    PlainValidator(_filter_ratio),
    WithJsonSchema({"anyOf": [{"type": "number"}, {"enum": ["off", False]}]}),
]


class Gains(NamedTuple):
    """The parallel form, per second and without the sign."""

    kp: float
    ki: float
    kd: float


class Point(Section):
    at: Number
    """The value of `by` at which these settings hold."""
    kp: NotNegative | None = None
    """Gain."""
    band: Positive | None = None
    """Proportional band."""
    ti: PositiveDuration | None = None
    """Integral time."""
    td: PositiveDuration | None = None
    """Derivative time."""
    ki: NotNegative | None = None
    """Integral gain."""
    kd: NotNegative | None = None
    """Derivative gain."""


class Schedule(Section):
    by: SignalName
    """The signal that chooses the settings. While it is bad they stay as they are."""
    points: list[Point] = Field(min_length=2, max_length=100)
    """In rising order of `at`, each with the same keys. Between two, each setting is interpolated."""

    def keys(self) -> list[str]:
        return tuning_keys(self.points[0])

    def problems(self) -> Iterator[ConfigError]:
        if not self.keys():
            yield ConfigError("it sets nothing; add kp, ti or another setting", "points", 0)
        for index, (before, point) in enumerate(itertools.pairwise(self.points), 1):
            if point.at <= before.at:
                yield ConfigError("at must rise from point to point; reorder them", "points", index)
            elif tuning_keys(point) != self.keys() != []:
                yield ConfigError(f"give {' and '.join(self.keys())}, as the first does", "points", index)


def tuning_keys(section: Section) -> list[str]:
    return [key for key in TUNING_KEYS if getattr(section, key) is not None]


class PidTuning(LoopConfig):
    form: Literal["standard", "series", "parallel"] = "standard"
    """How the gains are entered: `standard` or `series` (kp, ti, td), or `parallel` (kp, ki, kd)."""
    kp: Annotated[NotNegative | None, TUNABLE] = None
    """Gain, in output units per measurement unit, and never negative. Give this or `band`."""
    band: Annotated[Positive | None, TUNABLE] = None
    """Proportional band: the error, in % of `range`, that moves the output over its whole span."""
    ti: Annotated[PositiveDuration | None, TUNABLE] = None
    """Integral time. Leave it out for no integral action."""
    td: Annotated[PositiveDuration | None, TUNABLE] = None
    """Derivative time. Leave it out for no derivative action."""
    ki: Annotated[NotNegative | None, TUNABLE] = None
    """In the parallel form: output per unit of error per `per`."""
    kd: Annotated[NotNegative | None, TUNABLE] = None
    """In the parallel form: output per unit of error's change per `per`."""
    per: PositiveDuration = 1.0
    """The time that `ki` and `kd` refer to. The task's period gives gains per sample."""
    schedule: Schedule | None = None
    """Gain scheduling. What its points set is left out above."""
    integral: Literal["backward", "forward", "trapezoidal"] = "backward"
    """`backward` includes the present error, `forward` only past ones, `trapezoidal` half of each."""
    derivative: Literal["two-point", "four-point"] = "two-point"
    """The difference that the derivative uses. `four-point` passes less noise, one sample later."""
    derivative_filter: Annotated[FilterRatio, TUNABLE] = 10.0
    """N: the derivative is filtered with a time constant of td / N. Or `off`."""
    sp_weight: Annotated[Number, between(0, 1), TUNABLE] = 1.0
    """b: the share of the set point that the proportional term sees."""
    derivative_sp_weight: Annotated[Number, between(0, 1), TUNABLE] = 0.0
    """c: the share of the set point that the derivative sees."""
    deadband: Annotated[NotNegative, TUNABLE] = 0.0
    """An error up to this size counts as none, and a larger one as that much smaller."""
    bias: Annotated[Number | None, TUNABLE] = None
    """With no integral: the output at no error. The default is the output on starting or leaving manual."""
    balance: Annotated[PositiveDuration | None, TUNABLE] = None
    """With no integral: how fast a transfer's offset decays. The default is 20 periods, and at least 10 s."""
    anti_windup: Literal["follow", "freeze"] = "follow"
    """At a limit the integral can `follow` what was applied, or `freeze` while the error pushes that way."""
    incremental: Switch = False
    """The velocity form: each step adds to the output that was applied, and publishes its `increment`."""

    stand_ins: ClassVar = {"kp": 1}

    def problems(self) -> Iterator[ConfigError]:
        yield from super().problems()
        scheduled = self.schedule.keys() if self.schedule else []
        places = dict.fromkeys(scheduled, ("schedule",)) | {key: (key,) for key in tuning_keys(self)}
        for key in (key for key in scheduled if key in tuning_keys(self)):
            yield ConfigError("the schedule sets this; remove one of the two", key)
        if "kp" not in places and "band" not in places:
            yield ConfigError("kp is missing; add the gain, in output units per measurement unit", "kp")
        elif "kp" in places and "band" in places:
            yield ConfigError("kp and band both give the gain; remove one", *places["band"])
        parallel = self.form == "parallel"
        for key in ("ti", "td") if parallel else ("ki", "kd"):
            if key in places:
                remedy = "give ki and kd" if parallel else "give ti and td, or add form: parallel"
                yield ConfigError(f"the {self.form} form has no {key}; {remedy}", *places[key])
        if "per" in self.model_fields_set and not parallel:
            yield ConfigError("per applies only to ki and kd; remove it", "per")

    def gains(self, settings: Mapping[str, float], spans: float) -> Gains:
        """`settings` are those of the schedule, and `spans` the output's over the measurement's."""
        kp, band, ti, td, ki, kd = (settings.get(key, getattr(self, key)) or 0.0 for key in TUNING_KEYS)
        if band:
            kp = 100 / band * spans
        if self.form == "parallel":
            return Gains(kp, ki / self.per, kd * self.per)
        interaction = 1 + td / ti if ti and self.form == "series" else 1.0
        return Gains(kp * interaction, kp / ti if ti else 0.0, kp * td)


class PidConfig(PidTuning):
    action: Literal["direct", "reverse"]
    """`reverse`: the output falls as the measurement rises, as for a heater. `direct`: it rises."""

    stand_ins: ClassVar = {"action": "reverse", "kp": 1}
