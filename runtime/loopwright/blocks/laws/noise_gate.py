"""Tells what a self-tuner can learn from apart from sensor noise.

No output can correct white noise, so least squares on it alone undoes the law. Two things are more than
noise: an error far larger than the measurement's roughness, and a load that keeps wandering.

The error cannot show a wandering load, for a well-tuned loop turns that into white noise too. The load itself
can: it is the measurement less a rough model's answer to the output. Its means over spans of samples lie
close together under noise, and far apart under a random walk. Each span votes by the second difference of
three means, which a steady drift does not move.
"""

import math
from collections import deque
from typing import Final

from loopwright.blocks.laws.model_loop import Replica
from loopwright.core.linear import TransferFunction
from loopwright.core.state import Stateful

_ROUGH_SAMPLES: Final = 64
_QUANTILE: Final = 0.7  # of the bends; white noise turns at two samples in three, and a transient at few
_CLEAR: Final = 4.0  # times that bend, which makes about ten standard deviations of white noise
_UPSET: Final = 3.0  # times that again: a step, which is not wandering, and takes its span's vote away
_SPAN: Final = 32  # white noise then gives 0.3 of the size that wins a vote, and a random walk 5.7
_VOTES: Final = 16
_ENOUGH: Final = 5  # one step of load can win three
_RECENT: Final = 4


class NoiseGate(Stateful):
    state = ("_model", "_pvs", "_bends", "_loads", "_means", "_sizes", "_votes", "_upset", "level", "wanders")

    def __init__(self, model: TransferFunction, period: float) -> None:
        self._gain, self._model = model.gain, Replica(model, period)
        self._pvs: deque[float] = deque(maxlen=3)
        self._bends: deque[float] = deque(maxlen=_ROUGH_SAMPLES)
        self._loads: list[float] = []
        self._means: deque[float] = deque(maxlen=3)
        self._sizes: deque[float] = deque(maxlen=3)
        self._votes: deque[bool] = deque(maxlen=_VOTES)  # newest first
        self._upset = False
        self.level = 0.0
        """An error beyond this is not noise."""
        self.wanders = False

    def settle(self, output: float) -> None:
        self._model.settle(output)
        self._upset = True

    def follow(self, applied: float, samples: int) -> None:
        self._model.advance(applied, samples)

    def listen(self, pv: float, error: float, applied: float) -> None:
        pvs = self._pvs
        pvs.append(pv)
        if len(pvs) == 3:
            before, after = pvs[1] - pvs[0], pvs[2] - pvs[1]
            self._bends.append(abs(after - before) if before * after <= 0 else 0.0)
            self.level = _CLEAR * sorted(self._bends)[int(_QUANTILE * len(self._bends))]
        self._upset |= abs(error) > _UPSET * self.level
        self._loads.append(pv - self._gain * self._model.output(applied))
        if len(self._loads) == _SPAN:
            self._vote()

    def _vote(self) -> None:
        loads, means = self._loads, self._means
        means.append(sum(loads) / _SPAN)
        self._sizes.append(math.dist(loads[1:], loads[:-1]) / math.sqrt(_SPAN - 1))
        if self._upset:
            means.clear()
        self._votes.appendleft(len(means) == 3 and abs(means[0] - 2 * means[1] + means[2]) > max(self._sizes))
        self.wanders = sum(self._votes) >= _ENOUGH and any(list(self._votes)[:_RECENT])
        self._loads, self._upset = [], False
