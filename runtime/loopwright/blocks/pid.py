"""PID in the standard form (Åström and Hägglund, 2006), with external-reset anti-windup.

For reverse action, with r the set point, y the measurement and h the period:

    u = kp (b r - y) + I + D
    I[k] = I[k-1] + kp (h / ti) (r - y)                     backward: it includes the present error
    D[k] = (tf D[k-1] + kp td Δ(c r - y)) / (tf + h)        tf = td / derivative_filter

Direct action changes the sign of kp. The integral is kept as a lag of the output that was really
applied, which equals the sum above while nothing limits the output. It is back-calculation with a
tracking time of ti + h, and the one choice for which a wild measurement leaves no trace in the integral.
"""

from typing import Annotated, ClassVar, Literal

from loopwright.blocks.loop import Loop
from loopwright.blocks.loop_config import LoopConfig
from loopwright.core.block import Tick
from loopwright.core.component import Context
from loopwright.core.config import TUNABLE, NotNegative, Number, PositiveDuration, between
from loopwright.core.signals import clamp


class PidConfig(LoopConfig):
    action: Literal["direct", "reverse"]
    """`reverse`: the output falls as the measurement rises, as for a heater. `direct`: it rises."""
    kp: Annotated[NotNegative, TUNABLE]
    """Gain, in output units per measurement unit. Its sign comes from `action`."""
    ti: Annotated[PositiveDuration | None, TUNABLE] = None
    """Integral time. Leave it out for no integral action."""
    td: Annotated[PositiveDuration | None, TUNABLE] = None
    """Derivative time. Leave it out for no derivative action."""
    derivative_filter: Annotated[Number, between(1, 1000), TUNABLE] = 10.0
    """N: the derivative is filtered with a time constant of td / N."""
    sp_weight: Annotated[Number, between(0, 1), TUNABLE] = 1.0
    """b: the share of the set point that the proportional term sees."""
    derivative_sp_weight: Annotated[Number, between(0, 1), TUNABLE] = 0.0
    """c: the share of the set point that the derivative sees."""

    stand_ins: ClassVar = {"action": "reverse", "kp": 1}


class Pid(Loop[PidConfig]):
    """A P, PI, PD or PID loop in the standard form."""

    Config = PidConfig
    state = (*Loop.state, "_reset", "_rest", "_derivative", "_differentiated", "_wanted")

    def __init__(self, config: PidConfig, context: Context) -> None:
        super().__init__(config, context)
        self._reset = 0.0  # I[k-1]
        self._rest = 0.0  # the part of the last output that the integral must not follow
        self._derivative = 0.0
        self._differentiated = 0.0  # the last c r - y
        self._wanted = 0.0

    def configure(self) -> None:
        super().configure()
        config, period = self.config, self.context.period
        # The nominal period even after an overrun: time in which the loop could not act is not integrated.
        share = period / config.ti if config.ti else 0.0
        self._kp = config.kp if config.action == "reverse" else -config.kp
        self._error_gain = self._kp * (1 + share)
        self._reset_rate = share / (1 + share)
        self._sp_gain = self._kp * (config.sp_weight - 1)
        self._kd = self._kp * (config.td or 0.0)
        self._filter_time = (config.td or 0.0) / config.derivative_filter
        self._derivative_weight = config.derivative_sp_weight

    def retune(self, config: PidConfig) -> None:
        """The derivative carries on. Folded into the integral and built up again, it would count twice."""
        slope = self._derivative / self._kd if self._kd else 0.0
        before = self._derivative
        super().retune(config)
        if self._derivative != before:  # the shell has aligned the law
            self._derivative = slope * self._kd
            self._reset -= self._derivative

    def align(self, sp: float, pv: float, output: float) -> None:
        self._reset = output - self._kp * (sp - pv) - self._sp_gain * sp
        self._rest = output - self._reset
        self._derivative = 0.0
        self._differentiated = self._derivative_weight * sp - pv
        self._wanted = output

    def control(self, sp: float, pv: float, applied: float, tick: Tick) -> float:
        if not self._kd:
            reset = self._reset = self._reset + self._reset_rate * (applied - self._rest - self._reset)
            rest = self._rest = self._sp_gain * sp
            return reset + rest + self._error_gain * (sp - pv)

        derivative = self._derivative
        followed = applied - self._rest - derivative
        if applied != self._wanted:
            # What a limit cut off is taken from the derivative first, or a kick would reverse the integral.
            cut = clamp(self._wanted - applied, min(derivative, 0.0), max(derivative, 0.0))
            followed = applied - self._rest - (derivative - cut)
        reset = self._reset = self._reset + self._reset_rate * (followed - self._reset)
        rest = self._rest = self._sp_gain * sp
        differentiated, lag = self._derivative_weight * sp - pv, self._filter_time
        derivative = (lag * derivative + self._kd * (differentiated - self._differentiated)) / (lag + tick.dt)
        self._derivative, self._differentiated = derivative, differentiated
        wanted = self._wanted = reset + rest + self._error_gain * (sp - pv) + derivative
        return wanted
