"""The default tuning: the PID with the least IAE after a step of load, within the bounds of the request.

The least IAE is often that of a loop that rings, so the swing back past the set point is bounded as well.
A coarse search takes, for each kp and td, the most integral action that the bound on the
sensitivity allows. Gains raised from zero within that bound cannot pass through instability. The best is then
polished, rounded, and checked on the real block.
"""

import math
from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np
from scipy.optimize import minimize

from loopwright.analysis.tuning.figures import margins, process_gain
from loopwright.analysis.tuning.laws import Unworkable, derivative_term, law_for
from loopwright.analysis.tuning.request import Request, Tuning, check_tunable, pid_keys, time_text
from loopwright.analysis.tuning.sampled import (
    LOWEST,
    Array,
    Held,
    SampledLoop,
    change_at,
    resonant_angles,
    rms_gain,
)
from loopwright.blocks.laws.pid_config import PidTuning
from loopwright.core.linear import TransferFunction

_FILTER: Final = PidTuning.model_fields["derivative_filter"].default
_POINTS: Final = 2048  # in a step response
_TURNING: Final = 30.0  # radians of dead time, past which any phase is taken to occur
_WORTHWHILE: Final = 0.9  # a derivative must cut the IAE to this share
_SWING: Final = 0.08  # the share of the IAE that may lie past the set point
_OVERSHOOT: Final = 0.05
_ROOM: Final = 0.998  # of each bound, for rounding
_NONE: Final = "no PID meets these bounds on this model; raise --ms or --noise-gain"


class Settings(NamedTuple):
    kp: float
    ti: float
    td: float = 0.0


class _Grid:
    """The plant, scaled to a process gain of one, at some angles."""

    def __init__(self, plant: Held, angles: Array) -> None:
        self.angles, self.change, self.period = angles, change_at(angles), plant.period
        gain = math.copysign(process_gain(plant.model, plant.period), plant.model.gain)
        self.plant = plant.response(angles) / gain
        self.integral = plant.period / self.change

    def lead(self, td: float) -> Array:
        return 1 + td * derivative_term(self.change, td / _FILTER, self.period)

    def controller(self, settings: Settings) -> Array:
        return settings.kp * (self.lead(settings.td) + self.integral / settings.ti)


class _Search:
    """Its kp is that times the process gain."""

    def __init__(self, plant: Held, request: Request) -> None:
        self._plant, model, period = plant, plant.model, plant.period
        self._radius, self._noise = 1 / (1 + (request.ms - 1) * _ROOM), request.noise_gain * _ROOM
        self._most = request.max_gain * 0.99
        delay = model.delay / period + 1
        slowest = delay + sum(map(abs, [*model.pole_times(), *model.zero_times()])) / period + 100
        even = np.linspace(0, min(_TURNING / delay, math.pi), 240)[1:]
        angles = np.unique([*np.geomspace(1e-3 / slowest, math.pi, 400), *even])
        self._grid = _Grid(plant, np.union1d(angles, resonant_angles([model], period)))
        self._turning = self._grid.angles * (delay - 1) > _TURNING
        self._groups = np.arange(0, len(self._grid.angles), 16)
        self.start = max(self._candidates(0.0), key=lambda one: one.kp / one.ti, default=None)
        if self.start is None:
            raise Unworkable(_NONE)
        ringing = max((pair.time / pair.damping for pair in model.resonances), default=0.0)
        settling = self.start.ti * (1 + (not model.integrator) / self.start.kp)
        samples = 2 * math.ceil((15 * (settling + model.delay) + 3 * ringing) / period + 32)
        # Over more samples than `_POINTS`, the high frequencies are left out, and so are most samples.
        count = min(2 ** math.ceil(math.log2(samples)), _POINTS)
        spacing = 2 * math.pi / max(samples, count)
        self._fourier = _Grid(plant, np.maximum(spacing * np.arange(count // 2 + 1), LOWEST))

    def _reach(self, start: Array, direction: Array) -> float:
        """How far the open loop can go this way before it comes too near to -1."""
        size, along = abs(direction) ** 2, ((1 + start) * direction.conj()).real
        room = along**2 - size * (abs(1 + start) ** 2 - self._radius**2)
        meets = (room > 0) & (along < 0)
        return float(((-along[meets] - np.sqrt(room[meets])) / size[meets]).min(initial=1e12))

    def _candidates(self, td: float) -> Iterator[Settings]:
        grid = self._grid
        lead = grid.lead(td)
        around = lead * grid.plant
        reach = self._reach(0 * around, np.where(self._turning, -abs(around), around))
        top = min(reach, self._most, self._noise / rms_gain(lead, grid.angles))
        for kp in top * np.array([0.03, 0.15, 0.3, 0.5, 0.7, 0.85, 0.98]):
            ki = self._reach(kp * around, grid.integral * grid.plant)
            for share in (0.99, 0.6, 0.2) if ki > 0 else ():
                one = Settings(kp, max(kp / ki / share, grid.period), td)
                if self.slack(one).min() >= 0:
                    yield one

    def slack(self, settings: Settings) -> Array:
        """What is left of each bound."""
        grid = self._grid
        controller = grid.controller(settings)
        around = controller * grid.plant
        distance = np.where(self._turning, 1 - abs(around), abs(1 + around))
        noise = rms_gain(controller / (1 + around), grid.angles)
        nearest = np.minimum(np.minimum.reduceat(distance, self._groups), 2.0)
        return np.append(nearest - self._radius, 1 - noise / self._noise)

    def _areas(self, settings: Settings) -> tuple[float, float]:
        """The IAE after a step of load, and what is left of the bound on the swing back."""
        grid = self._fourier
        load = grid.plant / (1 + grid.controller(settings) * grid.plant)
        errors = np.fft.irfft(load * grid.integral)
        iae = float(abs(errors).sum())
        return iae, float(errors.sum()) / iae - 1 + 2 * _SWING

    def cost(self, settings: Settings) -> float:
        iae, calm = self._areas(settings)
        return iae * (1 - 20 * min(calm, 0.0))

    def best(self, *derivative_times: float) -> Settings | None:
        start = min(
            (one for td in derivative_times for one in self._candidates(td)), key=self.cost, default=None
        )
        if start is None:
            return None
        logs = np.log(start if start.td else start[:2])
        bounds = [(one - 3, one + 3) for one in logs]
        bounds[0] = (logs[0] - 3, math.log(self._most))
        bounds[1] = (max(logs[1] - 3, math.log(self._plant.period)), logs[1] + 3)
        found = minimize(
            lambda x: math.log(self._areas(Settings(*np.exp(x)))[0]),
            logs,
            method="SLSQP",
            bounds=bounds,
            constraints=[
                {"type": "ineq", "fun": lambda x: self.slack(Settings(*np.exp(x)))},
                {"type": "ineq", "fun": lambda x: self._areas(Settings(*np.exp(x)))[1]},
            ],
            options={"maxiter": 40, "ftol": 1e-4, "eps": 1e-6},
        )
        polished = Settings(*np.exp(found.x))
        fits = self.slack(polished).min() > -2e-3 and self._is_stable(polished)
        return min(polished, start, key=self.cost) if fits else start

    def _is_stable(self, settings: Settings) -> bool:
        """The polish can step over the bound, to a loop that keeps its distance on the wrong side of -1."""
        grid = self._grid
        around = np.where(self._turning, 0, grid.controller(settings) * grid.plant)
        phase = np.unwrap(np.angle((1 + around) * grid.change ** (1 + self._plant.model.integrator)))
        return bool(abs(phase[-1] - phase[0]) < 2)

    def sp_weight(self, settings: Settings) -> float:
        """The most, in tenths, with which a step of the set point hardly overshoots; or the calmest."""
        grid = self._fourier
        answer = settings.kp * grid.plant / (1 + grid.controller(settings) * grid.plant)
        weighted, rest = np.cumsum(np.fft.irfft([answer, answer * grid.integral / settings.ti]), axis=1)
        peaks = {tenths / 10: (rest + tenths / 10 * weighted).max() for tenths in range(11)}
        allowed = max(1 + _OVERSHOOT, min(peaks.values()) + 0.01)
        return max(weight for weight, peak in peaks.items() if peak <= allowed)


def optimal_pid(model: TransferFunction, period: float, request: Request | None = None) -> Tuning:
    """The keys of a `pid` block, less its wiring. Raises Unworkable."""
    request = request or Request()
    check_tunable(model, period)
    if request.terms == "p":
        raise Unworkable("a loop with no integral never rejects a load; use --terms pi, or a named rule")
    plant, gain = Held(model, period), process_gain(model, period)
    search = _Search(plant, request)
    best = search.best(0.0)
    assert best is not None
    if request.terms != "pi":
        scale = max(best.ti, model.delay)
        full = search.best(*(scale * share for share in (0.02, 0.06, 0.15, 0.4)))
        if full and (request.terms == "pid" or search.cost(full) < _WORTHWHILE * search.cost(best)):
            best = full
    for step in range(40):
        eased = 1 + 0.001 * step**2
        final = Settings(best.kp / eased, best.ti * eased, best.td)
        keys = pid_keys(model, final.kp / gain, final.ti, final.td)
        loop = SampledLoop(law_for(keys, period), plant)
        if loop.is_stable and request.allows(found := margins(loop), keys["kp"] * gain):
            break
    else:
        raise Unworkable(_NONE)
    if (weight := search.sp_weight(final)) < 1:
        keys["sp_weight"] = weight
    notes = []
    if final.kp > 0.95 * request.max_gain:
        notes.append(f"kp times the process gain was held under {request.max_gain:g} (--max-gain)")
    if found.noise_gain > 0.97 * request.noise_gain:
        notes.append(f"the noise gain was held to {request.noise_gain:g} (--noise-gain)")
    if model.delay < period:
        notes.append(
            f"with so little dead time, the floor on the loop's delay is its period, {time_text(period)}"
        )
    return Tuning(keys, notes)
