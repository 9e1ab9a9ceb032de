"""PID (Åström and Hägglund, 2006), with external-reset anti-windup.

Every form of entry is turned into parallel gains. For reverse action, with r the set point, y the
measurement and h the period:

    u    = kp (b r - y) + I + D
    I[k] = I[k-1] + ki h (a e[k] + (1 - a) e[k-1])      a = 1 backward, 1/2 trapezoidal, 0 forward
    D[k] = (tf D[k-1] + kd Δ(c r - y)) / (tf + h)       tf = kd / (kp derivative_filter)

Direct action changes the sign of the gains. The past errors' share of I is kept as a lag of the output that
was really applied, which equals the sum above while nothing limits the output. That is the one kind of
back-calculation in which a wild measurement leaves no trace. With no integral it is a lag of the bias.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Final, TypeVar

from loopwright.blocks.laws.pid_config import PRESENT_SHARE, Gains, PidConfig, PidTuning
from loopwright.blocks.loop import Loop
from loopwright.blocks.loop_config import PORTS
from loopwright.core.block import Tick
from loopwright.core.component import Context
from loopwright.core.config import ConfigError
from loopwright.core.curve import Curve
from loopwright.core.roles import MANUAL, TRACKING
from loopwright.core.signals import HUGE, Port, Value, clamp, common_limits

TuningT = TypeVar("TuningT", bound=PidTuning)
_INCREMENT: Final = Port("increment", "With `incremental`: the move since the last step.", initial=0.0)

_ROUNDING: Final = 1e-12  # what adding a feedforward and taking it off again may leave


class PidLaw(Loop[TuningT]):
    state = (
        *Loop.state,
        *("_reset", "_rest", "_wanted", "_error", "_sp", "_bias", "_bias_sp"),
        *("_derivative", "_differentiated", "_changes", "_scheduled_at", "_last_out"),
    )

    __slots__ = (
        *("_usual", "_kd", "_reset", "_reset_rate", "_rest", "_sp_gain", "_error_gain", "_wanted"),
        *("_derivative", "_differentiated", "_derivative_weight", "_filter_time"),
    )

    def sign(self) -> float:
        """1 for reverse action, and -1 for direct."""
        raise NotImplementedError

    @classmethod
    def ports(cls, config: TuningT) -> Sequence[Port]:
        return (*PORTS, _INCREMENT) if config.incremental else PORTS

    def __init__(self, config: TuningT, context: Context) -> None:
        super().__init__(config, context)
        self._reset = 0.0  # the integral of the past errors, or the bias and what is left of a transfer
        self._rest = 0.0  # the part of the last output that the integral must not follow
        self._wanted = self._error = self._sp = self._last_out = 0.0  # as in the last step
        self._bias: float | None = None
        self._bias_sp = 0.0
        self._derivative = 0.0
        self._differentiated = 0.0  # the last c r - y
        self._changes = [0.0, 0.0]  # its last two changes

        schedule = config.schedule
        self._schedule_by = context.read(schedule.by) if schedule else None
        self._curves = _curves(config)
        self._spans = self._span_ratio()
        settings = [{key: curve(at) for key, curve in self._curves.items()} for at in _points(config)]
        gentlest = min(range(len(settings)), key=lambda index: config.gains(settings[index], self._spans))
        self._scheduled_at = _points(config)[gentlest]
        self._check_gains(config)
        if config.incremental:
            self._increment = context.port(_INCREMENT.name)
            self.step = self._step_incrementally  # type: ignore[method-assign]

    def _span_ratio(self) -> float:
        """Fixed at load, so that a change of limits is no change of gain."""
        low, high = common_limits(self.out.feedback)
        if high - low >= HUGE:
            low, high = self.config.limits or (low, high)
        return (high - low) / (self.range[1] - self.range[0]) if self.range and high - low < HUGE else 0.0

    def _gains_at(self, config: TuningT, at: float) -> Gains:
        return config.gains({key: curve.within(at) for key, curve in self._curves.items()}, self._spans)

    def _check_gains(self, config: TuningT) -> None:
        if not self._spans and (config.band or "band" in self._curves):
            raise ConfigError("a band needs both spans; give the loop range and limits, or use kp", "band")
        for kp, ki, kd in (self._gains_at(config, at) for at in _points(config)):
            step = ki * self.context.period
            if step and step >= 2 * (kp + PRESENT_SHARE[config.integral] * step):
                remedy = "use a backward integral, or a shorter period"
                raise ConfigError(f"so strong an integral would swing at a limit; {remedy}", "integral")
            if kd and not kp and config.derivative_filter:
                raise ConfigError("with no kp there is no td to filter by; add derivative_filter: off", "kd")

    def check(self, config: TuningT, entries: Mapping[str, Value]) -> None:
        super().check(config, entries)
        self._check_gains(config)

    def configure(self) -> None:
        super().configure()
        config = self.config
        self._derivative_weight = config.derivative_sp_weight
        self._take_gains()
        unusual = config.schedule or config.deadband or config.incremental or config.derivative != "two-point"
        self._usual = bool(self._integral_step) and config.anti_windup == "follow" and not unusual

    def signed_gains(self) -> Gains:
        """Those in force, negative for direct action."""
        return Gains(*(self.sign() * gain for gain in self._gains_at(self.config, self._scheduled_at)))

    def _take_gains(self) -> None:
        config, period = self.config, self.context.period
        kp, ki, kd = self.signed_gains()
        self._kp, self._kd = kp, kd
        # The nominal period even after an overrun: time in which the loop could not act is not integrated.
        self._integral_step = ki * period
        self._error_gain = kp + PRESENT_SHARE[config.integral] * self._integral_step
        balance = config.balance or max(20 * period, 10.0)
        self._reset_rate = self._integral_step / self._error_gain if ki else -math.expm1(-period / balance)
        self._sp_gain = kp * (config.sp_weight - 1)
        self._filter_time = kd / kp / config.derivative_filter if kp and config.derivative_filter else 0.0

    def restore(self, state: Mapping[str, object]) -> None:
        super().restore(state)
        self._take_gains()

    def retune(self, config: TuningT) -> None:
        """The derivative carries on. Folded into the integral and built up again, it would count twice."""
        slope = self._derivative / self._kd if self._kd else 0.0
        before, changes, had_integral = self._derivative, self._changes, bool(self._integral_step)
        super().retune(config)
        if self._derivative != before:  # the shell has aligned the law
            self._derivative, self._changes = slope * self._kd, changes
            self._reset -= self._derivative
        if had_integral and not self._integral_step:
            self._bias, self._bias_sp = (
                self._reset + self._sp_gain * self._sp if self._aligned else None,
                self._sp,
            )

    def enter(self, entries: Mapping[str, Value]) -> None:
        if self.mode.value == MANUAL and ("mode" in entries or "out" in entries):
            self._bias = None
        super().enter(entries)

    def retain(self) -> dict[str, Any]:
        return super().retain() | {"bias": None if self._bias is None else [self._bias, self._bias_sp]}

    def recall(self, kept: Mapping[str, Any]) -> None:
        super().recall(kept)
        if kept["bias"] is not None and not self._integral_step:
            self._bias, self._bias_sp = kept["bias"]

    def settle(self, output: float) -> None:
        self._last_out = self.out.value
        if not self._running:
            self._bias = None

    def align(self, sp: float, pv: float, output: float) -> None:
        self._reschedule()
        if self._bias is None:
            self._bias, self._bias_sp = output, sp
        error = self._beyond_deadband(sp - pv)
        self._reset = output - self._kp * error - self._sp_gain * sp
        self._rest = output - self._reset
        self._derivative, self._changes = 0.0, [0.0, 0.0]
        self._differentiated = self._derivative_weight * sp - pv
        self._wanted, self._error, self._sp = output, error, sp

    def control(self, sp: float, pv: float, applied: float, tick: Tick) -> float:
        if self._usual and not self._kd:
            reset = self._reset = self._reset + self._reset_rate * (applied - self._rest - self._reset)
            rest = self._rest = self._sp_gain * sp
            return reset + rest + self._error_gain * (sp - pv)

        derivative = self._derivative
        followed = applied - self._rest - derivative
        if applied != self._wanted and abs(applied - self._wanted) > _ROUNDING * abs(applied):
            # What a limit cut off is taken from the derivative first, or a kick would reverse the integral.
            cut = clamp(self._wanted - applied, min(derivative, 0.0), max(derivative, 0.0))
            followed = applied - self._rest - (derivative - cut)
            derivative = clamp(derivative, -self.beyond_reach(), self.beyond_reach())
        error, differentiated = sp - pv, self._derivative_weight * sp - pv
        change = differentiated - self._differentiated
        if self._usual:
            reset = self._reset + self._reset_rate * (followed - self._reset)
        else:
            reset, error, change = self._with_options(sp, error, change, applied, followed, tick)
        lag = self._filter_time
        derivative = (lag * derivative + self._kd * change) / (lag + tick.dt)
        rest = self._rest = self._sp_gain * sp
        self._reset, self._derivative, self._differentiated = reset, derivative, differentiated
        wanted = self._wanted = reset + rest + self._error_gain * error + derivative
        return wanted

    def _with_options(
        self, sp: float, error: float, change: float, applied: float, followed: float, tick: Tick
    ) -> tuple[float, float, float]:
        """The reset, the error and the change to differentiate, for all that is not plain PI or PID."""
        config, reset = self.config, self._reset
        # What the last error gave to the last output, and the share of that which stays in the integral.
        given = self._wanted - self._rest - self._derivative - reset
        integrated = self._reset_rate * given if self._integral_step else 0.0
        if config.incremental:
            reset = applied - self._rest - self._derivative - given + integrated
        elif self._integral_step and config.anti_windup == "freeze":
            limited = abs(self._wanted - applied) > _ROUNDING * (abs(applied) + abs(self.out.value))
            reset += 0.0 if limited and (self._wanted - applied) * integrated > 0 else integrated
        elif self._integral_step:
            reset += self._reset_rate * (followed - reset)
        else:
            bias = (self._bias or 0.0) if config.bias is None else config.bias
            reset += self._reset_rate * (bias - self._sp_gain * self._bias_sp - reset)
        before = self._kp * self._error + self._sp_gain * self._sp
        if self._reschedule() and (self._integral_step or config.incremental):
            reset += before - self._kp * self._error - self._sp_gain * self._sp

        error = self._beyond_deadband(error)
        if config.deadband and not error and not self._error:
            change = 0.0
        if config.derivative == "four-point":
            last, earlier = self._changes if tick.slots == 1 else (change, change)
            self._changes = [change / tick.slots, last / tick.slots]
            change = (change + 4 * last + earlier) / 6
        self._error, self._sp = error, sp
        return reset, error, change

    def _beyond_deadband(self, error: float) -> float:
        return error - clamp(error, -self.config.deadband, self.config.deadband)

    def _reschedule(self) -> bool:
        by = self._schedule_by
        if by is None or not by.usable() or by.value == self._scheduled_at:
            return False
        self._scheduled_at = float(by.value)
        self._take_gains()
        return True

    def _step_incrementally(self, tick: Tick) -> None:
        type(self).step(self, tick)
        tracking = self.actual_mode.value == TRACKING
        self._increment.value = 0.0 if tracking else self.out.value - self._last_out
        self._last_out = self.out.value

    def supervise(self, tick: Tick) -> None:
        before = self.out.value
        super().supervise(tick)
        if self.actual_mode.value == TRACKING:
            self._last_out += self.out.value - before  # a jump that tracking made is no move to order


def _points(config: PidTuning) -> list[float]:
    return [point.at for point in config.schedule.points] if config.schedule else [0.0]


def _curves(config: PidTuning) -> dict[str, Curve]:
    if config.schedule is None:
        return {}
    points, keys = config.schedule.points, config.schedule.keys()
    return {key: Curve([(point.at, getattr(point, key)) for point in points]) for key in keys}


class Pid(PidLaw[PidConfig]):
    """A P, PI, PD or PID loop."""

    Config = PidConfig

    def sign(self) -> float:
        return 1.0 if self.config.action == "reverse" else -1.0
