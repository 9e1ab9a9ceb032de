"""The implicit self-tuning regulator (Clarke and Gawthrop, 1975).

Least squares fits a forecast of the error Y = y - r, one dead time ahead, to the errors, to the moves du that
were really applied and to the changes dv of any further inputs:

    forecast = a0 Y[k] + a1 Y[k-1] + ... + b0 du[k] + b1 du[k-1] + ... + c0 dv[k] + c1 dv[k-1] + ...

The move is the one that makes forecast + s = 0, where the penalty s is damping sign(b0) du[k]. With a PI
weighting it is du = q0 s[k] + q1 s[k-1] instead (McDougall, 1987). b0 is fixed, because a closed loop
cannot tell all of the coefficients apart. Past errors are taken from the present set point, so a step of set
point is no surprise to the estimator.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import islice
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
from loopwright.core.signals import GOOD, HUGE, Kind, Port, Value

_LEAST_SHARE: Final = 0.1  # of their starting sums, that the a and the b may each fall to
_RUNAWAY: Final = 30.0  # times the size that sound estimates have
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
        *("_estimator", "_in_force", "_good", "_candidate", "_guard", "_learnt_ns"),
        *("_pvs", "_sps", "_moves", "_changes", "_inputs_last", "_applied", "_wanted", "_penalty", "_clean"),
    )

    @classmethod
    def ports_at(cls, config: SelfTuningConfig, period: float) -> Sequence[Port]:
        _, _, a, b, c = starting_predictor(config, period)
        names = [f"a{index}" for index in range(len(a))] + [f"b{index + 1}" for index in range(len(b))]
        names += [f"c{number}_{index}" for number, one in enumerate(c, 1) for index in range(len(one))]
        return (*PORTS, *_STATUS, *(Port(name, "An estimate.", initial=0.0) for name in names))

    def __init__(self, config: SelfTuningConfig, context: Context) -> None:
        super().__init__(config, context)
        own = self.ports_at(config, context.period)[len(PORTS) :]
        self._learning, self._fallback, self._trace, *self._estimates = (
            context.port(one.name) for one in own
        )
        self._inputs = [context.read(one.signal) for one in config.inputs]
        self._ahead, self._b0, a, b, c = starting_predictor(config, context.period)
        self._sign = math.copysign(1.0, self._b0)
        self._sizes = (len(a), len(b), [len(one) for one in c])
        # Every regressor is scaled to measurement units, so that no estimate has a unit.
        self._move_scale = self._b0 + self._sign * config.damping
        self._input_scales = [one.effect or abs(self._b0) for one in config.inputs]
        self._scales = [1.0] * len(a) + [self._move_scale] * len(b)
        self._scales += [scale for scale, one in zip(self._input_scales, c, strict=True) for _ in one]
        values = [*a, *b, *(value for one in c for value in one)]
        self._start = [value / scale for value, scale in zip(values, self._scales, strict=True)]
        self._largest = _RUNAWAY * max(self._ahead, *map(abs, self._start))
        self._is_a = [float(index < len(a)) for index in range(len(values))]
        self._is_b = [float(len(a) <= index < len(a) + len(b)) for index in range(len(values))]
        self._least_a = _LEAST_SHARE * sum(a)
        self._least_b = _LEAST_SHARE * min(1 + sum(b) / self._move_scale, 1) - 1

        self._estimator = Estimator(self._start, config.covariance)
        self._in_force = self._good = self._candidate = self._start
        self._guard = SwingGuard(patience=50 * self._ahead)
        self._learnt_ns = 0
        self._depth = self._ahead + max(len(a), len(b) + 1, 2, *self._sizes[2])
        self._inputs_last: list[float | None] = [None] * len(self._inputs)
        self.settle(0.0)
        self._publish()
        self.configure()
        if self._swing >= HUGE:
            context.warn("it cannot tell when to fall back; give it a range, or swing")

    def configure(self) -> None:
        super().configure()
        config, period = self.config, self.context.period
        span = self.range[1] - self.range[0] if self.range else None
        self._excitation = config.excitation or (span or 0.0) * 1e-4
        if span is None and config.model and self._high - self._low < HUGE:
            span = abs(config.model.gain) * (self._high - self._low)
        self._swing = config.swing or (0.05 * span if span else HUGE)
        self._weighting = config.weighting.steps(period, self._sign) if config.weighting else None
        pi = config.pi or (None if config.model or config.estimates else config.weighting)
        self._pi = pi.steps(period, self._sign) if pi else None

    # The record of the past, newest first

    def settle(self, output: float) -> None:
        def past() -> deque[float]:
            return deque([0.0] * self._depth, self._depth)

        self._pvs, self._sps, self._moves = past(), past(), past()
        self._changes = [past() for _ in self._inputs]
        self._applied = self._wanted = output
        self._penalty = 0.0
        self._clean = 0  # for how many samples the record has been fit to learn from

    def align(self, sp: float, pv: float, output: float) -> None:
        self.settle(output)
        self._pvs.extend([pv] * self._depth)
        self._sps.extend([sp] * self._depth)
        self._inputs_last = [float(one.value) if one.usable() else None for one in self._inputs]
        self._guard.clear()
        if self._weighting:
            self._penalty = -self._forecast(self._in_force, sp, 0)

    def follow(self, applied: float, tick: Tick) -> None:
        self._learning.value = False

    def _record(self, sp: float, pv: float, applied: float, tick: Tick) -> None:
        move = applied - self._applied
        # An output that is asked to move and does not is stuck or at a limit, and shows nothing of the plant.
        stuck = not move and applied != self._wanted
        clean = (
            self.pv.quality is GOOD and tick.slots == 1 and not stuck and abs(pv - sp) < _WILD * self._swing
        )
        self._moves[0] = move
        self._moves.appendleft(0.0)
        self._pvs.appendleft(pv)
        self._sps.appendleft(sp)
        self._applied = applied
        for index, signal in enumerate(self._inputs):
            last, now = self._inputs_last[index], float(signal.value) if signal.usable() else None
            self._changes[index].appendleft(0.0 if last is None or now is None else now - last)
            self._inputs_last[index] = now
            clean &= last is not None and signal.trust() is GOOD
        self._clean = min(self._clean + 1, self._depth) if clean else 0

    def _regressors(self, sp: float, back: int) -> list[float]:
        errors, moves, changes = self._sizes
        found = [pv - sp for pv in islice(self._pvs, back, back + errors)]
        found += [move * self._move_scale for move in islice(self._moves, back + 1, back + 1 + moves)]
        for past, count, scale in zip(self._changes, changes, self._input_scales, strict=True):
            found += [change * scale for change in islice(past, back, back + count)]
        return found

    def _forecast(self, estimates: Sequence[float], sp: float, back: int) -> float:
        """Less the share of the move that is yet to be made."""
        return float(sum(map(mul, estimates, self._regressors(sp, back))))

    # The scan

    def control(self, sp: float, pv: float, applied: float, tick: Tick) -> float:
        if self._weighting and applied != self._wanted:
            self._penalty += (applied - self._wanted) / self._weighting[0]
        self._record(sp, pv, applied, tick)
        self._watch(sp, pv)
        if self.config.adapt and not self._fallback.value and self._clean == self._depth:
            self._learn(pv)
        starting = self._is_starting(tick)
        if starting and self._pi and not self._fallback.value:
            move = self._pi[0] * (sp - pv) + self._pi[1] * (self._sps[1] - self._pvs[1])
            self._penalty = sp - pv
        else:
            if not (starting or self._fallback.value):
                self._in_force = self._estimator.estimates
            move = self._solve(self._forecast(self._in_force, sp, 0))
        self._wanted = applied + move
        return self._wanted

    def _is_starting(self, tick: Tick) -> bool:
        """A start that was to be for learning lasts until something has been learnt."""
        if self._learnt_ns >= to_ns(self.config.learn_for):
            return False
        if self._learnt_ns + to_ns(tick.dt) < to_ns(self.config.learn_for):
            self._learnt_ns += to_ns(tick.dt)
        elif self._estimator.updates >= 2 * len(self._start):
            self._learnt_ns += to_ns(tick.dt)
            self.context.report("info", "it has learnt enough, and now controls by its estimates")
        return True

    def _solve(self, forecast: float) -> float:
        if self._weighting is None:
            return -forecast / (self._b0 + self._sign * self.config.damping)
        q0, q1 = self._weighting
        move = (q1 * self._penalty - q0 * forecast) / (1 + q0 * self._b0)
        self._penalty = -forecast - self._b0 * move
        return move

    def _learn(self, pv: float) -> None:
        back, estimator = self._ahead, self._estimator
        sp = self._sps[back]
        regressors = self._regressors(sp, back)
        # Without a range, this keeps it from learning from rounding.
        if max(map(abs, regressors)) <= (self._excitation or 1e-6 * abs(sp) + 1e-12):
            return
        estimator.update(regressors, pv - sp - self._b0 * self._moves[back], self.config.forgetting)
        # Sensor noise alone would teach it to do nothing, and then to push the wrong way.
        if self._sizes[1]:
            estimator.keep_above(self._is_b, self._least_b)
        estimator.keep_above(self._is_a, self._least_a)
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

    def _watch(self, sp: float, pv: float) -> None:
        if abs(sp - self._sps[1]) > self._swing:
            self._guard.clear()
        if self._guard.is_swinging(pv - sp, self._swing):
            self._fall_back(f"its error keeps swinging beyond {self._swing:g}")
        elif self._guard.has_been_calm():
            # Estimates are good once a whole calm spell has followed them.
            self._good, self._candidate = self._candidate, self._in_force

    def _fall_back(self, cause: str) -> None:
        action = "back at its last good estimates"
        if self._fallback.value or self._in_force == self._good:
            self._good = [one * (1 - is_a / 2) for one, is_a in zip(self._in_force, self._is_a, strict=True)]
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

    def check(self, config: SelfTuningConfig, entries: Mapping[str, Value]) -> None:
        super().check(config, entries)
        if config.damping < self.config.damping:
            starting_predictor(config, self.context.period)
