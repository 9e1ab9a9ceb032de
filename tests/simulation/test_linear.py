import math

import numpy as np
import pytest

import control
from support import flow, plant_of, record

INPUT = np.repeat(np.random.default_rng(2).normal(size=20), 3)


def response(model, inputs, period=0.5, extra=""):
    events = ", ".join(
        f"{{at: {n * period}s, set: {{m.in: {float(value)!r}}}}}" for n, value in enumerate(inputs)
    )
    plant = plant_of(
        f"models: {{m: {flow({'type': 'transfer-function'} | model)}}}",
        f"scenarios: {{s: {{duration: {29.5}s, events: [{events}]{extra}}}}}",
        tasks=f"{{main: {{period: {period}s}}}}",
    )
    return record(plant, "s", "m.out")


@pytest.mark.parametrize("delay", [0, 4])
@pytest.mark.parametrize(
    ("lags", "leads", "integrator"),
    [
        ([], [], False),
        ([4], [], False),
        ([3, 3, 3, 3, 3], [], False),
        ([900, 0.02], [], False),
        ([5, 2], [-3], False),
        ([5], [9], False),
        ([], [], True),
        ([2], [1, 6], True),
    ],
)
def test_a_linear_model_agrees_with_python_control(lags, leads, integrator, delay):
    seconds = {
        "lags": [f"{lag}s" for lag in lags],
        "leads": [f"{lead}s" for lead in leads],
        "delay": f"{delay / 2}s",
    }
    _, ours = response({"gain": -1.7, "integrator": integrator} | seconds, INPUT)

    s = control.tf("s")
    system = -1.7 * math.prod(lead * s + 1 for lead in leads) / math.prod(lag * s + 1 for lag in lags)
    system *= s ** -int(integrator)
    sampled = control.c2d(control.ss(system), 0.5, "zoh")
    expected = control.forced_response(
        sampled, T=np.arange(60) * 0.5, U=np.r_[np.zeros(delay), INPUT][:60]
    ).outputs
    assert ours == pytest.approx(expected, abs=1e-9, rel=0)


@pytest.mark.parametrize("delay", [0.001, 0.3, 1.75, 7.123456])
@pytest.mark.parametrize(
    ("model", "step"),
    [
        ({"lags": ["4s"]}, lambda t: 1 - math.exp(-t / 4)),
        ({"lags": ["4s", "4s"]}, lambda t: 1 - (1 + t / 4) * math.exp(-t / 4)),
        ({"lags": ["4s"], "leads": ["-2s"]}, lambda t: 1 - 1.5 * math.exp(-t / 4)),
        ({"lags": ["4s"], "integrator": True, "per": "1min"}, lambda t: (t - 4 + 4 * math.exp(-t / 4)) / 60),
    ],
)
def test_a_fractional_delay_agrees_with_the_closed_form_at_and_between_scans(model, step, delay):
    keys = {"gain": 2, "delay": f"{delay}s", "rest": {"in": 1, "out": 30}} | model
    times, ours = response(keys, INPUT + 1, extra=", record: 200ms")
    moves = list(enumerate(np.diff(INPUT, prepend=0)))
    expected = [
        30 + 2 * sum(move * step(t - n / 2 - delay) for n, move in moves if t >= n / 2 + delay) for t in times
    ]
    assert times == pytest.approx(np.arange(148) * 0.2)
    assert ours == pytest.approx(expected, abs=1e-9, rel=0)


def test_a_closed_loop_agrees_with_python_control():
    plant = plant_of("""
        blocks: {L: {type: pid, pv: Y, out: U, sp: 0, mode: auto, action: reverse, kp: 1.2, ti: 9s}}
        models: {m: {type: transfer-function, gain: 0.8, lags: [10s, 2s], delay: 2s, ports: {in: U, out: Y}}}
        scenarios: {s: {duration: 80s, events: [{at: 0s, set: {L.sp: 1}}]}}
        """)
    times, ours = record(plant, "s", "Y")
    z = control.tf([1, 0], [1], 1)
    forward = 1.2 * (1 + z / (z - 1) / 9) * control.c2d(control.tf(0.8, [20, 12, 1]), 1) / z**2
    assert ours == pytest.approx(
        control.step_response(control.feedback(forward), T=times).outputs, abs=1e-9, rel=0
    )


@pytest.mark.parametrize("extra", ["", ", record: 100ms"])
def test_models_in_series_come_close_to_the_one_exact_model_whatever_is_recorded(extra):
    def outputs(models):
        loop = "blocks: {C: {type: pid, pv: y, out: u, sp: 0, mode: auto, action: reverse, kp: 2, ti: 15s}}"
        scenario = f"scenarios: {{s: {{duration: 2min, events: [{{at: 0s, set: {{C.sp: 1}}}}]{extra}}}}}"
        return record(
            plant_of(loop, f"models: {{{models}}}", scenario, tasks="{main: {period: 5s}}"), "s", "y"
        )[1]

    model = "%s: {type: transfer-function, gain: 1, lags: %s, ports: {in: %s, out: %s}}"
    chain = f"{model % ('b', '[15s]', 'x', 'y')}, {model % ('a', '[5s]', 'u', 'x')}"
    assert outputs(chain) == pytest.approx(outputs(model % ("m", "[5s, 15s]", "u", "y")), abs=0.001)
