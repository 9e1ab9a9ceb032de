"""Dahlin, IMC, minimum variance and Smith, against closed forms, published coefficients and python-control."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

import control
from support import Bench, ClosedLoop, Process, flow, loop_keys, plant_of, record, refusal


def seconds(model):
    """From plain numbers to the keys of a plant file."""
    pairs = {
        key: [{"time": f"{t}s", "damping": d} for t, d in model.get(key, [])]
        for key in ("resonances", "notches")
    }
    lists = {key: [f"{one}s" for one in model.get(key, [])] for key in ("lags", "leads")}
    return model | pairs | lists | {"delay": f"{model.get('delay', 0)}s"}


def step_response(law, model, period, duration, events="", plant=None, **keys):
    """The times, the measurement and the output, for a unit step of the set point at 0."""
    loop = {"type": law, "pv": "y", "out": "u", "sp": 0, "mode": "auto", "model": seconds(model)} | keys
    process = {"type": "transfer-function", "ports": {"in": "v", "out": "y"}} | seconds(plant or model)
    built = plant_of(
        f"blocks: {{L: {flow(loop)}}}",
        f"models: {{m: {flow(process)}, mix: {{type: transfer-matrix, model: [[{{gain: 1}}, {{gain: 1}}]], ports: {{in1: u, out1: v}}}}}}"
        if "mix" in events
        else f"models: {{m: {flow(process | {'ports': {'in': 'u', 'out': 'y'}})}}}",
        f"scenarios: {{s: {{duration: {duration}s, events: [{{at: 0s, set: {{L.sp: 1}}}}, {events}]}}}}",
        tasks=f"{{main: {{period: {period}s}}}}",
    )
    return map(np.array, record(built, "s", "y", "u"))


def answers(keys, errors):
    """The law's outputs for these errors, with no plant."""
    bench = Bench(f"blocks: {{L: {flow(loop_keys(**keys))}}}", tasks="{main: {period: 60s}}")
    return np.array([bench.scan(PV=50 - error) or bench["OUT"] - 40 for error in errors])


ERRORS = np.random.default_rng(3).normal(0, 0.002, 40)
KARR = {"gain": 0.014, "lags": ["33s"], "delay": "15s"}


# Dahlin


@pytest.mark.parametrize("closed_loop", [4, 0.3, 0])
@pytest.mark.parametrize(
    ("model", "period"),
    [
        ({"gain": 2, "lags": [10], "delay": 3}, 1),
        ({"gain": -0.5, "lags": [10], "delay": 3.3}, 1),
        ({"gain": 2, "lags": [10]}, 1),
        ({"gain": 2, "lags": [10, 4], "delay": 2}, 1),
        ({"gain": 2, "lags": [3, 3], "delay": 2.05}, 2),
        ({"gain": 2, "lags": [10, 4], "leads": [6], "delay": 2.2}, 1),
        ({"gain": 2, "resonances": [(3, 0.2)], "delay": 2}, 1),
        ({"gain": 2, "delay": 2.4}, 1),
        ({"gain": 2, "lags": [100], "delay": 7.003}, 0.01),
    ],
)
def test_dahlin_gives_its_target_on_its_own_model(model, period, closed_loop):
    times, y, _ = step_response("dahlin", model, period, 40, ringing="keep", **{"lambda": f"{closed_loop}s"})
    late = np.maximum(np.round(times - model.get("delay", 0), 9), 0)
    assert y == pytest.approx(-np.expm1(-late / closed_loop) if closed_loop else 1.0 * (late > 0), abs=1e-9)


def test_dahlin_is_kusumas_difference_equation():
    as_run = answers({"law": "dahlin", "model": KARR | {"delay": None}, "lambda": "90s"}, ERRORS)
    assert as_run == pytest.approx(signal.lfilter([41.491, -6.735], [1, -1], ERRORS), abs=2e-5)
    fractional = answers(
        {"law": "dahlin", "model": KARR | {"gain": 0.015}, "lambda": "90s", "ringing": "keep"}, ERRORS
    )
    printed = signal.lfilter([35.244, 2.620, -1.354], [1, -0.78138, -0.20693, -0.01169], ERRORS)
    assert fractional == pytest.approx(printed, abs=2e-5)


def test_removing_the_ringing_pole_sets_b_to_one_in_its_factor():
    d, p, q = math.exp(-60 / 33), math.exp(-60 / 90), math.exp(-45 / 90)
    above = np.convolve([1 - q, q - p], [1, -d]) / (0.014 * (1 - d))
    expected = signal.lfilter(above, [1, -p - (1 - q), p - q], ERRORS)
    assert answers({"law": "dahlin", "model": KARR, "lambda": "90s"}, ERRORS) == pytest.approx(
        expected, abs=1e-9
    )


def test_a_second_order_output_rings_unless_the_pole_is_removed():
    model = {"gain": 1, "lags": [5, 3], "delay": 2}
    kept, removed = (
        np.diff(list(step_response("dahlin", model, 1, 30, ringing=how, **{"lambda": "3s"}))[2][1:])
        for how in ("keep", "remove")
    )
    assert np.all(kept[1:] * kept[:-1] < 0)
    assert abs(removed[8:]).max() < abs(kept[8:]).max() / 100


@pytest.mark.parametrize(("period", "pole"), [(60, "-0.126"), (30, "-0.635"), (20, "-2.23")])
def test_the_ringing_pole_is_found(period, pole):
    keys = loop_keys("dahlin", model=KARR, **{"lambda": "90s"})
    bench = Bench(f"blocks: {{L: {flow(keys)}}}", tasks=f"{{main: {{period: {period}s}}}}")
    bench.scan()
    assert bench.said(f"ringing pole removed: z = {pole}")


# IMC


def transfer(model):
    s = control.tf("s")
    result = model["gain"] / (s if model.get("integrator") else 1 + 0 * s)
    for key, power in (("lags", -1), ("leads", 1)):
        for time in model.get(key, []):
            result *= (time * s + 1) ** power
    for key, power in (("resonances", -1), ("notches", 1)):
        for time, damping in model.get(key, []):
            result *= (time**2 * s**2 + 2 * damping * time * s + 1) ** power
    return result


def delayed_step(system, times, delay):
    return np.interp(times - delay, times, control.step_response(system, times).outputs, left=0)


@pytest.mark.parametrize(
    ("model", "wanted"),
    [
        ({"lags": [10], "delay": 3.013}, {"lags": [2]}),
        ({"delay": 3}, {"lags": [2]}),
        ({"lags": [10, 4, 1]}, {"lags": [2, 2, 2]}),
        ({"lags": [1] * 8, "delay": 1}, {"lags": [2] * 8}),
        ({"lags": [10, 4], "leads": [15], "delay": 1}, {"lags": [2]}),
        ({"lags": [1, 1, 1], "leads": [-1.1], "delay": 1}, {"lags": [2, 2, 1.1], "leads": [-1.1]}),
        ({"lags": [1], "resonances": [(3, 0.1)]}, {"lags": [2, 2, 2]}),
        (
            {"lags": [5, 4, 3], "notches": [(2, -0.4)]},
            {"lags": [2], "notches": [(2, -0.4)], "resonances": [(2, 0.4)]},
        ),
        ({"integrator": True}, {"lags": [2, 2], "leads": [4]}),
        ({"integrator": True, "lags": [5], "delay": 1.51}, {"lags": [2, 2, 2], "leads": [7.51]}),
        ({"integrator": True, "lags": [5], "leads": [-1]}, {"lags": [2, 2, 1], "leads": [6, -1]}),
    ],
)
def test_imc_gives_the_response_of_its_filter(model, wanted):
    times, y, _ = step_response("imc", {"gain": -3} | model, 0.01, 40, **{"lambda": "2s"})
    assert y == pytest.approx(
        delayed_step(transfer({"gain": 1} | wanted), times, model.get("delay", 0)), abs=0.01
    )


@pytest.mark.parametrize("damping", [1, 1.55, 0.7])
def test_imc_on_a_bin_is_hackers_pi(damping):
    """Filter 1, and filter 2, with the gain of his gap loop: -40.5 % an hour for each mm."""
    keys = loop_keys("imc", model={"gain": -40.5, "integrator": True, "per": "1h"}, filter_damping=damping)
    bench = Bench(f"blocks: {{L: {flow(keys | {'lambda': '0.3h'})}}}", tasks="{main: {period: 2s}}")
    moves = np.array([bench.scan(PV=49) or bench["OUT"] - 40 for _ in range(1000)])
    gain, integral_time = 2 * damping / (-40.5 * 0.3), 2 * damping * 0.3 * 3600
    assert moves == pytest.approx(gain * (1 + 2 * np.arange(1000) / integral_time), rel=0.003)


def test_imc_on_an_integrator_has_no_offset_under_a_load_however_it_is_limited_and_retuned():
    model = {"gain": 0.5, "integrator": True, "lags": [2], "delay": 1.3}
    events = (
        "{at: 100s, set: {mix.in2: 0.9}}, {at: 103s, set: {L.lambda: 6s}}, {at: 104s, set: {L.lambda: 3s}}"
    )
    _, y, u = step_response(
        "imc", model, 0.5, 600, events, plant=model | {"gain": 0.6}, limits=[-1, 1], **{"lambda": "4s"}
    )
    assert u.min() == -1
    assert (y[-1], u[-1]) == pytest.approx((1, -0.9), abs=1e-9)


def test_lambda_can_be_changed_on_line():
    events = "{at: 100s, set: {L.lambda: 1s}}, {at: 110s, set: {L.sp: 2}}"
    times, y, _ = step_response(
        "imc", {"gain": 2, "lags": [10], "delay": 3}, 0.5, 130, events, **{"lambda": "4s"}
    )
    assert y[times >= 100] == pytest.approx(2 - np.exp(-np.maximum(times[times >= 100] - 113, 0)), abs=1e-9)


@pytest.mark.parametrize(
    ("model", "step"),
    [
        ({"gain": 0.05, "integrator": True, "lags": [20, 20], "delay": 2}, 5),
        ({"gain": 0.05, "integrator": True, "lags": [20, 20, 20]}, 50),
        ({"gain": 2, "lags": [30, 30, 30, 30], "delay": 2}, 30),
    ],
)
def test_a_lambda_that_would_cycle_at_a_limit_is_refused_with_a_remedy_that_works(model, step):
    message = refusal({"L": loop_keys("imc", model=seconds(model), **{"lambda": "3s"})})
    assert "blocks.L.lambda: once its output met a limit" in message
    enough = {"lambda": message.split("lengthen it to ")[1].split()[0]}
    events = f"{{at: 1s, set: {{L.sp: {step}}}}}"
    _, y, u = step_response("imc", model, 1, 2000, events, limits=[-40, 60], **enough)
    assert u.max() == 60
    assert y[-300:] == pytest.approx(step, abs=1e-6)


# Minimum variance


@pytest.mark.parametrize(
    ("damping", "printed"),
    [(0, (95.97, 15.58, -0.1255)), (0.03, (24.74, 4.016, 0.0881)), (0.05, (16.55, 2.687, 0.1127))],
)
def test_minimum_variance_has_the_coefficients_for_the_karr_column(damping, printed):
    moves = np.diff([0, *answers({"law": "min-variance", "model": KARR, "damping": damping}, ERRORS)])
    assert moves == pytest.approx(
        signal.lfilter([printed[0], -printed[1]], [1, -printed[2]], ERRORS), abs=1e-4
    )


def variances(keys, delay, noise, gain=0.014, lag=33, period=60):
    """Of the measurement and of the moves, over that of the white noise that drives the load."""
    whole, pole, late = (
        int(delay // period),
        math.exp(-period / lag),
        math.exp(-(period - delay % period) / lag),
    )
    white = np.random.default_rng(5).normal(0, 1e-4, 12000)
    model = {"gain": gain, "lags": [f"{lag}s"], "delay": f"{delay}s"}
    bench = Bench(
        f"blocks: {{L: {flow(loop_keys('min-variance', model=model, **keys))}}}",
        tasks=f"{{main: {{period: {period}s}}}}",
    )
    state, u, y = 0.0, [0.0] * (whole + 2), []
    for load in signal.lfilter(*noise, white):
        bench.scan(PV=50 + state + load)
        y.append(state + load)
        u.append(bench["OUT"] - 40)
        state = pole * state + gain * ((1 - late) * u[-1 - whole] + (late - pole) * u[-2 - whole])
    return np.mean(np.square(y)) / white.var(), np.diff(u).var() / white.var()


@pytest.mark.parametrize(
    ("damping", "expected"), [(0, (1.0, 9986)), (0.01, (1.270, 2702)), (0.05, (2.688, 675))]
)
def test_the_move_penalty_trades_variance_as_worked_out_for_the_karr_column(damping, expected):
    assert variances({"damping": damping}, 15, ([1], [1, -1])) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("delay", [0, 135, 240])
@pytest.mark.parametrize(
    ("noise", "load"),
    [
        ({}, ([1], [1, -1])),
        ({"ma": [0.6]}, ([1, -0.6], [1, -1])),
        ({"ar": [0.5], "ma": [-0.3, 0.2]}, ([1, 0.3, -0.2], [1, -1.5, 0.5])),
        ({"ar": [1.2, -0.5], "differences": 0}, ([1], [1, -1.2, 0.5])),
    ],
)
def test_minimum_variance_reaches_the_theoretical_least(noise, load, delay):
    """That is what the load does within the dead time, which no law can answer (Åström, 1970)."""
    unanswerable = signal.lfilter(*load, np.eye(delay // 60 + 1)[0])
    assert variances({"noise": noise}, delay, load)[0] == pytest.approx(np.sum(unanswerable**2), rel=0.05)


def test_an_unstable_zero_is_refused_with_a_remedy_that_works():
    model = {"gain": 2, "lags": [10], "delay": 2.8}
    message = refusal({"L": loop_keys("min-variance", model=seconds(model))})
    assert (
        "blocks.L.damping: the law would cancel an unstable zero of the sampled model (z = -3.81)" in message
    )
    enough = float(message.split("raise damping to ")[1].split()[0])
    _, y, u = step_response("min-variance", model, 1, 3000, damping=enough)
    assert (y[-1], u[-1]) == pytest.approx((1, 0.5), abs=1e-3)
    assert "unstable zero" in refusal(
        {"L": loop_keys("min-variance", model=seconds(model), damping=enough / 1.3)}
    )


# Smith


@pytest.mark.parametrize("delay", [7, 0])
def test_a_smith_predictor_gives_the_loop_without_its_dead_time_delayed(delay):
    model = {"gain": -2, "lags": [10, 2]}
    _, y, _ = step_response("smith", model | {"delay": delay}, 1, 60, kp=1.5, ti="8s")
    z = control.tf("z")
    prompt = control.feedback(-1.5 * (1 + z / (z - 1) / 8) * control.c2d(transfer(model), 1))
    assert y == pytest.approx(
        [*[0] * delay, *control.step_response(prompt, np.arange(61 - delay)).outputs], abs=1e-9
    )


# All of them

SLOW = {"gain": 2, "lags": [100], "delay": 30}
TUNINGS = {
    "dahlin": {"lambda": "20s"},
    "imc": {"lambda": "20s"},
    "min-variance": {"damping": 20},
    "smith": {"kp": 2.5, "ti": "100s"},
}


def retuned(law, model, change, at, **keys):
    event = f"{{at: {at}s, set: {{L.model: {flow(seconds(model | change))}}}}}" if change else ""
    return list(step_response(law, model, 1, 900, event, **keys))[1]


@pytest.mark.parametrize("law", TUNINGS)
@pytest.mark.parametrize(
    ("change", "within"),
    [
        ({"gain": 2.001}, 0.002),
        ({"gain": 2.02}, 0.05),
        ({"delay": 31}, 0.05),
        ({"delay": 29}, 0.05),
        ({"lags": [100, 0.1]}, 0.05),
    ],
)
def test_a_small_change_of_model_in_a_transient_makes_a_small_difference(law, change, within):
    changed, left = (retuned(law, SLOW, one, 25, **TUNINGS[law]) for one in (change, None))
    assert changed == pytest.approx(left, abs=within)


def test_so_it_does_on_an_integrator():
    model, keys = {"gain": 0.05, "integrator": True, "delay": 30}, {"lambda": "40s"}
    changed, left = (retuned("imc", model, one, 25, **keys) for one in ({"delay": 30.01}, None))
    assert changed == pytest.approx(left, abs=0.002)


@pytest.mark.parametrize("at", [3, 300])
def test_with_no_integral_action_the_true_model_leaves_no_offset_whenever_it_is_set(at):
    model, noise = seconds({"gain": 2, "lags": [20], "delay": 3}), {"ar": [0.9], "differences": 0}
    loop = ClosedLoop({"L": loop_keys("min-variance", model=model | {"gain": 3}, damping=0.5, noise=noise)})
    loop.run(at, {"L.sp": 60})
    assert loop.run(600, {"L.model": model})[0][-1] == pytest.approx(60, abs=1e-6)


@pytest.mark.parametrize(
    ("law", "keys", "words"),
    [
        (
            "dahlin",
            {"model": {"gain": 1, "lags": ["9s"], "delay": "0.8s"}, "ringing": "keep"},
            "ringing: it would keep an unstable pole",
        ),
        (
            "dahlin",
            {"model": {"gain": 1, "lags": ["9s"], "delay": "3.9s"}, "lambda": 0},
            "lambda: without its ringing pole",
        ),
        (
            "dahlin",
            {"model": {"gain": 1, "lags": ["9s"], "delay": "300.9s"}, "lambda": 0},
            "lambda: without its ringing pole",
        ),
        (
            "dahlin",
            {"model": {"gain": 1, "lags": ["9s", "8s", "7s"]}},
            "at most two lags; for more, use type: imc",
        ),
        (
            "dahlin",
            {"model": {"gain": 1, "integrator": True}},
            "model.integrator: a model of an integrator drifts",
        ),
        ("dahlin", {"model": {"gain": 0}}, "model.gain: a model with no gain"),
        ("dahlin", {"model": {"gain": 1}, "action": "reverse"}, "action: unknown key"),
        ("dahlin", {"model": {"gain": 1, "tau": "3s"}}, "did you mean lags?"),
        ("imc", {"model": {"gain": 1, "delay": "100d"}}, "model.delay: a delay of 100d is over the limit"),
        ("imc", {"model": {"gain": 1, "lags": ["9s", "8s"]}, "filter_order": 1}, "give 2 or more"),
        (
            "imc",
            {"model": {"gain": 1, "resonances": [{"time": "2s", "damping": -0.1}]}},
            "it would never settle",
        ),
        ("imc", {"model": {"gain": 1}, "filter_damping": 2}, "only to an integrating model"),
        (
            "min-variance",
            {"model": {"gain": 1}, "lambda": None, "noise": {"ma": [1.2]}},
            "noise.ma: its polynomial has a root",
        ),
        (
            "min-variance",
            {"model": {"gain": 1, "lags": ["9s", "3s"], "leads": ["-4s"]}, "lambda": None},
            "raise damping to",
        ),
    ],
)
def test_a_design_that_cannot_work_is_refused(law, keys, words):
    assert words in refusal({"L": loop_keys(law, **{"lambda": "5s"} | keys)})


def test_a_retuning_that_cannot_work_is_refused_and_changes_nothing():
    keys = loop_keys("min-variance", model={"gain": 2, "lags": ["20s"], "delay": "2.8s"}, damping=1)
    loop, twin = (ClosedLoop({"L": keys}, process=Process()) for _ in range(2))
    (reply,) = loop.scan({"L.damping": 0, "L.sp": 60})
    twin.scan()
    assert reply.startswith("L.damping: the law would cancel an unstable zero")
    assert np.array_equal(loop.run(20, {"L.sp": 55}), twin.run(20, {"L.sp": 55}))


def test_a_controller_designs_nothing_in_a_scan_and_never_imports_scipy_signal():
    script = """
import sys
import loopwright.processes.control.main
from loopwright.core import linear
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile import load
from loopwright.core import Quality, Reading
from loopwright.engine.scan.exchange import Sample

for name in ("karr-laws", "wood-berry", "reactor"):
    plant = load(name)
    controller = Controller(plant)
    samples = [Sample("rack", [Reading(0.03, Quality.GOOD) for _ in plant.layout.devices["rack"].channels])]
    controller.start(samples)
    called = set()
    sys.setprofile(lambda frame, event, arg: called.add(frame.f_globals["__name__"].partition(".")[0]))
    for slot in range(20):
        for task in plant.tasks:
            controller.scan(task, slot, samples)
    sys.setprofile(None)
    assert "loopwright" in called and not called & {"numpy", "scipy", "pydantic"}, called
    assert not controller.faulted
assert "scipy.signal" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
