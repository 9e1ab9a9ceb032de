"""The analysis of a sampled loop, against the real blocks in a simulation and against python-control."""

import math

import numpy as np
import pytest

import control
from loopwright.analysis.tuning.figures import margins, steps
from loopwright.analysis.tuning.given import from_seconds
from loopwright.analysis.tuning.laws import law_for
from loopwright.analysis.tuning.sampled import Held, SampledLoop
from loopwright.core.linear import TransferFunction
from support import flow, plant_of, record

PLANT = {"gain": 2, "lags": ["9s", "3s"], "delay": "3.4s"}
WRONG = {"gain": 1.8, "lags": ["10s", "2s"], "delay": "2.7s"}
LEVEL = {"gain": -3, "integrator": True, "per": "1min", "lags": ["2s"], "delay": "1.5s"}
PID = {"type": "pid", "action": "reverse", "kp": 0.6, "ti": "9s", "td": "2s"}
CASES = {
    "pid": (PID, PLANT),
    "weighted": (PID | {"sp_weight": 0.4, "derivative_sp_weight": 0.5, "derivative_filter": 3}, PLANT),
    "series": (PID | {"form": "series", "integral": "trapezoidal", "derivative": "four-point"}, PLANT),
    "velocity": (PID | {"incremental": True, "integral": "forward", "derivative_filter": "off"}, PLANT),
    "inverse response": (PID | {"kp": 0.2}, {"gain": 2, "leads": ["-2s"], "lags": ["4s"], "resonances": [{"time": "2s", "damping": 0.5}]}),
    "no lag": ({**PID, "kp": 0.1, "ti": "2s", "td": None}, {"gain": 2, "delay": "3s"}),
    "integrator": (PID | {"action": "direct", "kp": 3, "ti": "20s"}, LEVEL),
    "dahlin": ({"type": "dahlin", "model": WRONG, "lambda": "5s"}, PLANT),
    "imc": ({"type": "imc", "model": WRONG, "lambda": "4s"}, PLANT),
    "imc on a level": ({"type": "imc", "model": LEVEL | {"gain": -2.5}, "lambda": "6s"}, LEVEL),
    "smith": ({"type": "smith", "model": WRONG, "kp": 1, "ti": "10s", "td": "1s"}, PLANT),
    "min-variance": ({"type": "min-variance", "model": {"gain": 2.2, "lags": ["11s"], "delay": "4.6s"}, "damping": 6, "noise": {"ar": [0.3], "ma": [0.5]}}, PLANT),
}  # fmt: skip


def loop_of(keys, model, period=1.0):
    keys = {key: value for key, value in keys.items() if value is not None}
    return SampledLoop(law_for(keys, period), Held(from_seconds(model), period))


def simulated(keys, model, change):
    blocks = {"L": keys | {"pv": "y", "sp": 0, "mode": "auto", "initial": 0}}
    blocks |= {"load": {"type": "value", "value": 0}, "sum": {"type": "calc", "expr": "L.out + load.out", "out": "u"}}  # fmt: skip
    models = {"m": {"type": "transfer-function", **model, "ports": {"in": "u", "out": "y"}}}
    scenario = {"s": {"duration": "400s", "events": [{"at": "2s", "set": {change: 1}}]}}
    plant = plant_of(f"blocks: {flow(blocks)}", f"models: {flow(models)}", f"scenarios: {flow(scenario)}")
    return np.array(record(plant, "s", "y", "L.out"))[1:]


@pytest.mark.parametrize("case", CASES)
def test_the_step_figures_are_those_of_the_real_block(case):
    keys, model = CASES[case]
    (loaded, _), (y, u) = simulated(keys, model, "load.value"), simulated(keys, model, "L.sp")
    measured = abs(loaded).sum(), abs(1 - y[2:]).sum(), max(100 * (y.max() - 1), 0), abs(np.diff(u)).sum()
    assert steps(loop_of(keys, model)) == pytest.approx(measured, rel=1e-5, abs=1e-3)


def peer_loop(kp, ti, td, lags, delay, period):
    z = control.tf([1, 0], [1], period)
    plant = (
        control.c2d(control.tf([1], np.poly([-1 / lag for lag in lags]) * np.prod(lags)), period) / z**delay
    )
    law = kp * (1 + period / ti * z / (z - 1) + td * (z - 1) / ((td / 10 + period) * z - td / 10))
    keys = {"type": "pid", "action": "reverse", "kp": kp, "ti": f"{ti}s", "td": f"{td}s"}
    return law, plant, loop_of(keys, {"gain": 1, "lags": lags, "delay": delay * period}, period)


def test_the_margins_agree_with_python_control():
    law, plant, loop = peer_loop(1.4, 9, 1.5, [8, 3], 5, 0.5)
    response = control.frd(law * plant, np.geomspace(0.01, 6.28, 600), smooth=True)
    gain, phase, distance, _, crossover, _ = control.stability_margins(response)
    noise = control.norm(control.minreal(control.feedback(law, plant), verbose=False), 2)
    expected = 1 / distance, gain, phase, math.radians(phase) / crossover, noise
    assert margins(loop) == pytest.approx(expected, rel=1e-3)


def test_stability_agrees_with_the_poles_that_python_control_finds():
    random, verdicts = np.random.default_rng(8), []
    for _ in range(24):
        kp, ti, td, *lags = np.round(np.exp(random.uniform([-1, 0, -2, 0, -1], [2, 3, 1, 3, 1])), 3).tolist()
        law, plant, loop = peer_loop(kp, ti, td, lags, int(random.integers(0, 12)), 0.5)
        verdicts.append(abs(control.feedback(law * plant).poles()).max() < 1)
        assert loop.is_stable == verdicts[-1]
    assert 5 < sum(verdicts) < 19


@pytest.mark.parametrize("delay", [0, 1, 30, 3000])
def test_the_limit_on_an_integrator_is_exact_for_any_dead_time(delay):
    limit = 2 * math.sin(math.pi / (4 * delay + 2))  # of y[k+1] = y[k] - kp y[k - delay]
    model = {"gain": 1, "integrator": True, "delay": delay}
    loops = (loop_of({"type": "pid", "action": "reverse", "kp": limit * share}, model) for share in (0.9999, 1.0001))  # fmt: skip
    assert [loop.is_stable for loop in loops] == [True, False]


def test_a_slow_plant_of_high_order_sampled_fast_keeps_its_digits():
    plant = Held(TransferFunction(gain=1, lags=["1h"] * 8), 0.01)
    loop = SampledLoop(law_for({"type": "pid", "action": "reverse", "kp": 1}, 0.01), plant)
    assert margins(loop).gain_margin == pytest.approx(math.cos(math.pi / 8) ** -8, rel=1e-3)


def test_a_narrow_resonance_is_not_missed():
    model = {"gain": 1, "resonances": [{"time": 10, "damping": 1e-4}], "delay": 15}
    assert not loop_of({"type": "pid", "action": "reverse", "kp": 0.001}, model).is_stable
    assert loop_of({"type": "pid", "action": "reverse", "kp": 0.0001}, model).is_stable
