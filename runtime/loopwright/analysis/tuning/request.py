"""What is asked of a tuning, and what comes back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from loopwright.analysis.tuning.figures import Margins
from loopwright.analysis.tuning.laws import Unworkable
from loopwright.analysis.tuning.sampled import LONGEST_DELAY
from loopwright.core.durations import format_duration
from loopwright.core.linear import TransferFunction

PidTerms = Literal["p", "pi", "pid"]


@dataclass(frozen=True)
class Request:
    ms: float = 1.5
    """The bound on the peak of the sensitivity."""
    noise_gain: float = 40.0
    """The bound on `Margins.noise_gain`."""
    max_gain: float = 30.0
    """kp times the process gain stays under this."""
    terms: PidTerms | None = None
    """The default is each method's own."""
    closed_loop_time: float | None = None
    """lambda, in seconds, for the methods that have one."""
    error: float = 0.2
    """The share by which the model's gain and dead time may be wrong."""
    error_lead: float | None = None
    """For `imc`: the error rises with frequency as a lead of this time does, and not by the dead time."""
    amplification: float = 2.0
    """For the robust performance of `imc`: the most that a disturbance may grow."""

    def allows(self, found: Margins, gain: float) -> bool:
        """`gain` is kp, or the first move, times the process gain."""
        return found.ms <= self.ms and found.noise_gain <= self.noise_gain and gain < self.max_gain


class Tuning(NamedTuple):
    block: dict[str, Any]
    """The keys of the law, as in a plant file."""
    notes: Sequence[str] = ()
    """Each floor or bound that shaped it."""


def rounded(value: float, digits: int = 3) -> float:
    result = float(f"{value:.{digits}g}")
    return int(result) if result.is_integer() and abs(result) < 1e9 else result


def time_text(seconds: float, digits: int = 3) -> str:
    return format_duration(rounded(seconds, digits))


def pid_keys(model: TransferFunction, kp: float, ti: float, td: float) -> dict[str, Any]:
    """A time of zero leaves its term out."""
    times = {key: time_text(time) for key, time in (("ti", ti), ("td", td)) if time}
    action = "reverse" if model.gain > 0 else "direct"
    return {"type": "pid", "action": action, "kp": rounded(kp), **times}


def model_keys(model: TransferFunction) -> dict[str, Any]:
    """The model as a plant file has it, to six digits."""

    def spelt(key: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: spelt(name, one) for name, one in value.items()}
        if isinstance(value, list):
            return [spelt(key, one) for one in value]
        if key == "integrator":
            return value
        return rounded(value, 6) if key in ("gain", "damping") else time_text(value, 6)

    given = {key: getattr(model, key) for key in TransferFunction.model_fields}
    given |= {key: [dict(pair) for pair in given[key]] for key in ("resonances", "notches")}
    if not model.integrator or model.per == 1:
        del given["per"]
    return {key: spelt(key, value) for key, value in given.items() if value or key == "gain"}


def check_tunable(model: TransferFunction, period: float) -> None:
    if not 1e-30 < abs(model.gain) < 1e30:
        raise Unworkable(f"a model with a gain of {model.gain:g} cannot be controlled; give the plant's")
    slowest = max(map(abs, [*model.pole_times(), *model.zero_times()]), default=0.0)
    if (least := max(model.delay / LONGEST_DELAY, slowest / 1e7)) > period:
        raise Unworkable(
            f"a period of {format_duration(period)} is needlessly short for so slow a model; "
            f"give the loop a task of {time_text(least * 1.1, 2)} or more"
        )
