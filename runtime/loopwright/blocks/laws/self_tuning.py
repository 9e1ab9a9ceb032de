"""The implicit self-tuning regulator (Clarke and Gawthrop, 1975).

Least squares fits a forecast of the error y - r, one dead time ahead. It uses the measurement, the moves du
that were really applied, and the changes dv of any further inputs:

    forecast = a0 Y[k] + a1 Y[k-1] + ... + b0 du[k] + b1 du[k-1] + ... + c0 dv[k] + c1 dv[k-1] + ...

Y[k] is y[k] - r. The earlier Y are taken from r + sp_weight (f - r), where f is the measurement that the last
forecast foresaw. At a steady set point with no penalty f is r, and this is the textbook regulator. Otherwise
f stands for the noise polynomial, so that a step of set point or a limit is no surprise to the estimator.

The move is the one that makes forecast + s = 0, where the penalty s is damping sign(b0) du[k]. With a PI
weighting it is du = q0 s[k] + q1 s[k-1] instead (McDougall, 1987). b0 is fixed, because a closed loop
cannot tell all of the coefficients apart.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from operator import mul
from typing import Final

from loopwright.blocks.laws.estimator import Estimator
from loopwright.blocks.laws.self_tuning_config import SelfTuningConfig, starting_predictor
from loopwright.blocks.laws.swing_guard import SwingGuard
from loopwright.blocks.loop import Loop
from loopwright.blocks.loop_config import PORTS
from loopwright.core.block import Tick
from loopwright.core.component import Context, Refused
from loopwright.core.durations import to_ns
from loopwright.core.signals import GOOD, HUGE, Kind, Port, Value, clamp

_LEAST_SHARE: Final = 0.1  # of their starting sums, that the a and the b may each fall to
_RUNAWAY: Final = 30.0  # times the size that sound estimates have
_NEAR: Final = 10.0  # times `excitation`; smaller samples count for less and less
_WILD: Final = 100.0  # times `swing`; an error beyond it is no measurement to learn from
_STATUS: Final = (
    Port("learning", "It learnt from the last sample.", Kind.SWITCH, initial=False),
    Port(
        "fallback",
        "It has gone back to its last good estimates, until a `reset`.",
        Kind.SWITCH,
        initial=False,
    ),
    Port("covariance_trace", "The trace of the covariance.", initial=0.0),
)


class SelfTuning(Loop[SelfTuningConfig]):
    """A minimum-variance law that learns its own coefficients while it runs."""

    Config = SelfTuningConfig
    state = (
        *Loop.state,
        *("_estimator", "_in_force", "_good", "_candidate", "_guard", "_learnt_ns", "_lessons", "_clean"),
        *("_pvs", "_moves", "_changes", "_inputs_last", "_sp", "_applied", "_wanted", "_base", "_penalty"),
    )

    @classmethod
    def ports_at(cls, config: SelfTuningConfig, period: float) -> Sequence[Port]:
        names = starting_predictor(config, period).estimates()
        return (
            *PORTS,
            *_STATUS,
            *(Port(name, "An estimate.", initial=value) for name, value in names.items()),
        )

    def __init__(self, config: SelfTuningConfig, context: Context) -> None:
        super().__init__(config, context)
        start = starting_predictor(config, context.period)
        self._learning, self._fallback, self._trace = (context.port(one.name) for one in _STATUS)
        self._estimates = [context.port(name) for name in start.estimates()]
        self._inputs = [context.read(one.signal) for one in config.inputs]
        self._b0, self._sign = start.b0, math.copysign(1.0, start.b0)

        # Every regressor is scaled to measurement units, so that the estimator sees no units.
        move_scale = start.b0 + self._sign * config.damping
        self._scales = [1.0] * len(start.a) + [move_scale] * len(start.b)
        for one, weights in zip(config.inputs, start.c, strict=True):
            self._scales += [one.effect or abs(start.b0)] * len(weights)
        values = zip(start.estimates().values(), self._scales, strict=True)
        self._in_force = self._good = self._candidate = [value / scale for value, scale in values]
        self._largest = _RUNAWAY * max(start.ahead, *map(abs, self._good))
        self._is_a, is_b = ([float(name[0] == kind) for name in start.estimates()] for kind in "ab")
        # Sums of estimates, each with its least value. Sensor noise alone would teach the law to do nothing
        # and then to push the wrong way; the last keeps f from ringing.
        self._bounds = [(self._is_a, _LEAST_SHARE * sum(start.a))]
        if start.b:
            self._bounds.append((is_b, _LEAST_SHARE * min(1 + sum(start.b) / move_scale, 1) - 1))
        self._sp_weight = start.sp_weight
        self._sp_shares = [1.0, *(one * (1 - start.sp_weight) for one in self._is_a[1:])]
        if start.sp_weight:
            self._bounds.append(
                ([share - one / 1.5 for share, one in zip(self._sp_shares, self._is_a, strict=True)], 0.0)
            )

        self._estimator = Estimator(self._good, config.covariance)
        self._guard = SwingGuard(patience=50 * start.ahead)
        self._learnt_ns = 0
        # The record of the past, newest first. A lesson is a sample's regressors, set point and move.
        self._pvs: deque[float] = deque(maxlen=len(start.a))
        self._moves: deque[float] = deque(maxlen=len(start.b))
        self._changes: list[deque[float]] = [deque(maxlen=len(weights)) for weights in start.c]
        self._lessons: deque[list[float]] = deque(maxlen=start.ahead)
        self._depth = start.ahead + max(len(start.a), len(start.b), *map(len, start.c))
        self._retuning = False
        self.configure()
        self.align(0.0, 0.0, 0.0)
        self._publish()
        if self._swing >= HUGE:
            context.warn("it cannot tell when to fall back; give it a range, or swing")

    def configure(self) -> None:
        super().configure()
        config, period = self.config, self.context.period
        span = self.range[1] - self.range[0] if self.range else None
        self._excitation = config.excitation or (span or 0.0) * 5e-4
        if span is None and config.model and self._high - self._low < HUGE:
            span = abs(config.model.gain) * (self._high - self._low)
        self._swing = config.swing or (0.05 * span if span else HUGE)
        self._weighting = config.weighting.steps(period, self._sign) if config.weighting else None
        pi = config.pi or (None if config.model or config.estimates else config.weighting)
        self._pi = pi.steps(period, self._sign) if pi else None

    def check(self, config: SelfTuningConfig, entries: Mapping[str, Value]) -> None:
        super().check(config, entries)
        if config.damping < self.config.damping:
            starting_predictor(config, self.context.period)

    def retune(self, config: SelfTuningConfig) -> None:
        """A law that gives moves cannot bump, and must not forget those that are still on their way."""
        self._retuning = True
        super().retune(config)
        self._retuning = False

    def align(self, sp: float, pv: float, output: float) -> None:
        if self._retuning:
            return
        for past in (self._pvs, self._moves, *self._changes):
            past.extend([pv if past is self._pvs else 0.0] * (past.maxlen or 0))
        self._inputs_last = [float(one.value) if one.usable() else None for one in self._inputs]
        self._lessons.clear()
        self._guard.clear()
        self._sp, self._applied, self._wanted = sp, output, output
        self._base = (pv - sp) * self._sp_gain()  # the last forecast, less the share of its own move
        self._penalty = -self._base
        self._clean = 0  # for how many samples the record has been fit to learn from

    # The scan

    def follow(self, applied: float, tick: Tick) -> None:
        self._learning.value = False

    def control(self, sp: float, pv: float, applied: float, tick: Tick) -> float:
        move, last_error = applied - self._applied, self._sp - self._pvs[0]
        foreseen = self._sp + (self._base + self._b0 * move) / self._sp_gain()
        self._record(sp, pv, applied, tick)
        starting = self._is_starting(tick) and not self._fallback.value
        self._watch(sp, pv, starting)
        if self._lessons:
            self._lessons[0].append(move)
        if self.config.adapt and not self._fallback.value and self._clean == self._depth:
            self._learn(pv)
        if self._pi or not starting:
            self._in_force = self._estimator.estimates

        regressors = self._regressors(sp, foreseen)
        self._lessons.appendleft([*regressors, sp])
        self._base = sum(map(mul, self._in_force, regressors))
        if starting and self._pi:
            move = self._pi[0] * (sp - pv) + self._pi[1] * last_error
            self._penalty = -self._base
        else:
            move = self._solve()
        self._sp, self._wanted = sp, applied + move
        return self._wanted

    def _sp_gain(self) -> float:
        """How far the forecast falls as the set point rises by one. It is 1 where b0 is the true one."""
        return float(sum(map(mul, self._in_force, self._sp_shares)))

    def _record(self, sp: float, pv: float, applied: float, tick: Tick) -> None:
        move, asked = applied - self._applied, self._wanted - self._applied
        # An output that is asked to move and does not is stuck or at a limit, and shows nothing of the plant.
        stuck = abs(move) < 1e-6 * abs(asked) and not math.isclose(applied, self._wanted)
        clean = (
            self.pv.quality is GOOD and tick.slots == 1 and not stuck and abs(pv - sp) < _WILD * self._swing
        )
        if self._weighting:
            reach = max((self._high - self._low) / abs(self._weighting[0]), 2 * abs(pv - self._sp))
            self._penalty = clamp(self._penalty + (move - asked) / self._weighting[0], -reach, reach)
        self._moves.appendleft(move)
        self._pvs.appendleft(pv)
        self._applied = applied
        for index, signal in enumerate(self._inputs):
            last, now = self._inputs_last[index], float(signal.value) if signal.usable() else None
            self._changes[index].appendleft(0.0 if last is None or now is None else now - last)
            self._inputs_last[index] = now
            clean &= last is not None and signal.trust() is GOOD
        self._clean = min(self._clean + 1, self._depth) if clean else 0

    def _regressors(self, sp: float, foreseen: float) -> list[float]:
        # The forecast that a wild sample left must go when that sample leaves the record.
        low, high = min(sp, self._sp, *self._pvs), max(sp, self._sp, *self._pvs)
        reach = 10 * (high - low + abs(self._b0) * sum(map(abs, self._moves)))
        origin = sp + self._sp_weight * (clamp(foreseen, low - reach, high + reach) - sp)
        values = [pv - (origin if index else sp) for index, pv in enumerate(self._pvs)]
        for past in (self._moves, *self._changes):
            values += past
        return list(map(mul, values, self._scales))

    def _solve(self) -> float:
        if self._weighting is None:
            # Here the penalty's state is what is left of a transfer's offset. It decays as the plant would.
            self._penalty *= clamp(1 - sum(map(mul, self._in_force, self._is_a)) / self._sp_gain(), 0, 1)
            return -(self._base + self._penalty) / (self._b0 + self._sign * self.config.damping)
        q0, q1 = self._weighting
        move = (q1 * self._penalty - q0 * self._base) / (1 + q0 * self._b0)
        self._penalty = -self._base - self._b0 * move
        return move

    # Learning

    def _is_starting(self, tick: Tick) -> bool:
        """A start that is for learning lasts until something has been learnt."""
        left = to_ns(self.config.learn_for) - self._learnt_ns
        if left > to_ns(tick.dt):
            self._learnt_ns += to_ns(tick.dt)
        elif left > 0 and self._estimator.updates >= 2 * len(self._good):
            self._learnt_ns += left
            self.context.report("info", "it has learnt enough, and now controls by its estimates")
        return left > 0

    def _learn(self, pv: float) -> None:
        *regressors, sp, move = self._lessons[-1]
        # Without a range, the least excitation only keeps it from learning from rounding.
        least = self._excitation or 1e-6 * abs(sp) + 1e-12
        if max(map(abs, regressors)) <= least:
            return
        estimator = self._estimator
        estimator.update(
            regressors, pv - sp - self._b0 * move, self.config.forgetting, _NEAR * least, self._bounds
        )
        self._learning.value = True
        if all(abs(one) < self._largest for one in estimator.estimates):
            self._publish()
        else:
            self._fall_back("its estimates ran away")

    def _publish(self) -> None:
        for signal, estimate, scale in zip(
            self._estimates, self._estimator.estimates, self._scales, strict=True
        ):
            signal.value = estimate * scale
        self._trace.value = self._estimator.trace()

    # Falling back

    def _watch(self, sp: float, pv: float, starting: bool) -> None:
        if abs(sp - self._sp) > self._swing:
            self._guard.clear()
        if self._guard.is_swinging(pv - sp, self._swing):
            self._fall_back(f"its error keeps swinging beyond {self._swing:g}")
        elif self._guard.has_been_calm() and not starting:
            # Estimates are good once a whole calm spell has followed them.
            self._good, self._candidate = self._candidate, self._in_force

    def _fall_back(self, cause: str) -> None:
        action = "back at its last good estimates"
        if self._in_force == self._good:
            self._good = [one * (1 - is_a / 2) for one, is_a in zip(self._good, self._is_a, strict=True)]
            action = "at half its gain"
        self._in_force = self._candidate = self._good
        self._estimator.restart(self._good)
        self._guard.clear()
        self._fallback.value, self._learning.value = True, False
        self._publish()
        self.context.report("error", f"{action}, and not learning until it is reset, because {cause}")

    def reset(self) -> None:
        if not self._fallback.value:
            raise Refused(f"{self.context.name} has not fallen back")
        self._fallback.value = False
