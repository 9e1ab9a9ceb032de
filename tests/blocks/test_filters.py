"""The filters, against closed forms and scipy."""

import json
import math

import numpy as np
import pytest
from scipy import ndimage, signal

import control
from loopwright.engine.continuity.snapshot import restore, snapshot
from loopwright.engine.scan.commands import Reset
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.registry import Registry
from support import BAD, GOOD, UNCERTAIN, Bench, flow, refusal, through

NOISE = np.r_[0, np.random.default_rng(1).normal(size=80)]
TIMES = np.arange(40)
STEP = [0, *[1] * 40]
s = control.tf("s")


def block(kind, **keys):
    return {"type": kind, "in": "PV"} | keys


@pytest.mark.parametrize(
    ("keys", "system"),
    [
        (block("lag", time="4s", gain=2), 2 / (4 * s + 1)),
        (block("lag", time="2s", order=3), 1 / (2 * s + 1) ** 3),
        (block("second-order", time="3s", damping=0.3), 1 / (9 * s**2 + 1.8 * s + 1)),
        (block("second-order", time="3s", damping=2), 1 / (9 * s**2 + 12 * s + 1)),
        (block("lead-lag", lead="40s", lag="5s", gain=0.5), 0.5 * (40 * s + 1) / (5 * s + 1)),
        (
            block("transfer-function", gain=3, integrator=True, per="1min", lags=["2s"]),
            0.05 / s / (2 * s + 1),
        ),
        (
            block(
                "transfer-function",
                gain=1,
                lags=["5s"],
                leads=["-2s"],
                resonances=[{"time": "2s", "damping": 0.5}],
                notches=[{"time": "1s", "damping": 0.1}],
            ),
            (1 - 2 * s) * (s**2 + 0.2 * s + 1) / (5 * s + 1) / (4 * s**2 + 2 * s + 1),
        ),
    ],
)
def test_a_linear_block_is_exact_for_a_held_input(keys, system):
    assert through(keys, NOISE) == pytest.approx(
        control.forced_response(control.c2d(system, 1), U=NOISE).outputs, abs=1e-9
    )


def test_a_lead_lag_with_a_fractional_delay_has_mcdougalls_step_response():
    found = through(block("lead-lag", lead="5s", lag="40s", gain=0.5, delay="2.5s"), STEP)[1:]
    assert found == pytest.approx(0.5 * (1 - 35 / 40 * np.exp(-(TIMES - 2.5) / 40)) * (TIMES > 2.5))


def test_time_runs_by_the_slots_that_passed():
    assert through(block("lag", time="9s"), STEP, skip=2)[1:] == pytest.approx(1 - np.exp(-TIMES / 3))
    assert through(block("dead-time", delay="6s"), range(6), skip=2) == [0, 0, 0, 1, 2, 3]
    assert through(block("rate-limit", rate="1/s", fall="2/s"), [0, 9, 9, 9, 0], skip=2) == [0, 3, 6, 9, 3]
    assert through(block("totaliser", per="1min"), [60, 60, 120, 0], skip=2) == [0, 3, 6, 12]


def test_what_went_into_a_dead_time_while_its_input_was_bad_comes_out_uncertain():
    bench = Bench(f"blocks: {{B: {flow(block('dead-time', delay='3s'))}}}")
    found = [
        bench.scan(PV=pv) or (bench["B.out"], bench.quality("B.out")) for pv in (1, math.nan, 3, 4, 5, 6)
    ]
    assert found == [(50, GOOD), (50, BAD), (50, UNCERTAIN), (1, UNCERTAIN), (1, UNCERTAIN), (3, GOOD)]


@pytest.mark.parametrize(
    "keys", [block("median", samples=9), block("lag", time="9s"), block("butterworth", cutoff=0.05)]
)
def test_after_a_long_outage_a_filter_gives_nothing_of_the_old_value(keys):
    assert through(keys, [50] * 20 + [math.nan] * 60 + [95])[-1] == 95


def test_an_integrator_stops_on_a_bad_input_and_is_uncertain_until_it_is_reset():
    bench = Bench(f"blocks: {{B: {flow(block('transfer-function', gain=1, integrator=True))}}}")
    bench.scan(times=2)
    bench.scan(PV=math.nan, times=100)
    bench.scan(PV=0, times=50)
    assert (bench["B.out"], bench.quality("B.out")) == (pytest.approx(150), UNCERTAIN)
    bench.scan(Reset("B"))
    assert (bench["B.out"], bench.quality("B.out")) == (0, GOOD)


def test_retuning_a_lag_keeps_its_state():
    bench = Bench(f"blocks: {{B: {flow(block('lag', time='10s'))}}}")
    bench.scan(PV=60, times=6)
    before = bench["B.out"]
    bench.scan({"B.time": "2s"})
    assert bench["B.out"] == pytest.approx(60 - (60 - before) * math.exp(-0.5))


@pytest.mark.parametrize("order", [1, 2, 5, 8])
@pytest.mark.parametrize("cutoff", [0.001, 0.05, 0.4])
def test_butterworth_agrees_with_scipy(order, cutoff):
    expected = signal.sosfilt(signal.butter(order, cutoff, fs=1, output="sos"), NOISE)
    assert through(block("butterworth", order=order, cutoff=cutoff), NOISE) == pytest.approx(
        expected, abs=1e-10
    )


def test_median_agrees_with_scipy_and_leaves_out_a_bad_sample():
    assert through(block("median", samples=5), NOISE) == list(
        ndimage.median_filter(NOISE, 5, origin=2, mode="nearest")
    )
    assert through(block("median"), [1, 99, math.nan, 1, 1]) == [1, 1, None, 1, 1]


def test_the_moving_mean_and_deviation():
    keys, values = block("moving-mean", window="10s"), 1e6 + NOISE
    windows = [values[max(end - 10, 0) : end] for end in range(1, 82)]
    assert through(keys, values) == pytest.approx([one.mean() for one in windows], abs=1e-9)
    assert through(keys, values, "deviation") == pytest.approx([one.std() for one in windows], abs=1e-9)
    assert through(keys, [1e90, *[2.0] * 10], "deviation")[-1] == 0


def test_the_exponential_mean_and_deviation_are_hackers():
    mean, variance, expected = 0.0, 0.0, []
    for count, value in enumerate(NOISE, 1):
        n = min(count, 10)
        mean = value / n + (1 - 1 / n) * mean
        variance = (value - mean) ** 2 / n + (1 - 1 / n) * variance
        expected.append((mean, math.sqrt(variance)))
    keys = block("moving-mean", window="10s", weighting="exponential")
    assert np.transpose([through(keys, NOISE), through(keys, NOISE, "deviation")]) == pytest.approx(
        np.array(expected)
    )


def test_a_table_holds_its_ends_or_carries_on():
    keys = block("table", points=[[0, 5], [10, 25], [20, 5]])
    assert through(keys, [-5, 5, 10, 12, 30]) == [5, 15, 25, 21, 5]
    assert through(keys | {"extrapolate": True}, [-5, 30]) == [-5, -15]


def test_a_total_loses_nothing_to_rounding_and_owns_up_to_a_gap():
    bench = Bench(f"blocks: {{B: {flow(block('totaliser', per='1s', cutoff=1e-3, reset='AUX > 1'))}}}")
    bench.scan(PV=1e16)
    bench.scan(PV=0.25, times=401)
    bench.scan(PV=1e-4, times=50)
    assert bench["B.out"] == 1e16 + 100
    assert [bench.scan(PV=pv) or bench.quality("B.out") for pv in (math.nan, 1, 1)] == [
        BAD,
        UNCERTAIN,
        UNCERTAIN,
    ]
    bench.scan(Reset("B"))
    assert (bench["B.out"], bench.quality("B.out")) == (1, GOOD)
    bench.scan(AUX=2)
    assert bench["B.out"] == 0


def test_a_hold_gives_mcdougalls_samples_of_a_sine():
    found = through(block("sample-hold", every="5s"), np.sin(2 * np.pi * (np.arange(20) + 1) / 100))
    assert found == pytest.approx(np.repeat([0.062790, 0.368124, 0.637424, 0.844328], 5), abs=1e-6)


def test_a_hold_follows_while_its_condition_holds_and_keeps_the_quality_of_its_sample():
    assert through(block("sample-hold", when="PV < 3"), [1, 2, 5, 7, 0]) == [1, 2, 2, 2, 0]
    assert through(block("sample-hold", every="2s"), [1, math.nan, math.nan, 4, 5]) == [1, 1, None, 4, 5]


MODEL = {"gain": 2, "lags": ["9s", "2s"], "delay": "2.5s"}
PAIR = [[MODEL, MODEL | {"gain": 1, "delay": "4s"}], [MODEL | {"gain": -1}, MODEL]]
WAVE = {"amplitude": 2, "when": "PV > 45"}
SAMPLES = {
    "butterworth": block("butterworth", cutoff=0.1, order=3),
    "calc": {"expr": "2 * PV"},
    "counter": {"when": "PV > 50"},
    "dead-time": block("dead-time", delay="3s"),
    "dead-time-compensator": {"pvs": ["PV", "PV"], "applied": ["PV", "PV2"], "model": PAIR},
    "decoupler": {"inputs": ["PV", "PV2"], "model": PAIR},
    "edge": {"when": "PV > 50"},
    "feedforward": block("feedforward", load=MODEL | {"delay": "6s"}, model=MODEL),
    "lag": block("lag", time="3s"),
    "latch": {"set": "PV > 52", "reset": "PV < 48"},
    "lead-lag": block("lead-lag", lead="1s", lag="3s"),
    "median": block("median"),
    "moving-mean": block("moving-mean", window="7s"),
    "on-off": {"pv": "PV", "sp": 50, "action": "reverse", "hysteresis": 1, "min_on": "3s"},
    "prbs": WAVE | {"interval": "2s"},
    "pulse-train": WAVE | {"period": "5s"},
    "ramp": WAVE | {"duration": "9s"},
    "rate-limit": block("rate-limit", rate="1/s"),
    "ratio": block("ratio", ratio="PV2"),
    "sample-hold": block("sample-hold", when="PV > 50"),
    "second-order": block("second-order", time="3s"),
    "selector": {"select": "high", "inputs": ["PV", 50]},
    "sine": WAVE | {"period": "5s"},
    "sp-feedforward": {"sp": "PV", "model": MODEL, "lambda": "4s"},
    "split-range": block("split-range", ranges=[{"from": [0, 50], "to": [1, 0]}, {"from": [50, 99], "to": [0, 1]}]),
    "step": WAVE | {"at": "3s"},
    "table": block("table", points=[[0, 0], [100, 1]]),
    "time-proportioning": block("time-proportioning", cycle="7s", min_on="2s"),
    "timer": {"when": "PV > 49", "time": "2s"},
    "totaliser": block("totaliser", per="1h"),
    "transfer-function": block("transfer-function", **MODEL),
    "triangle": WAVE | {"period": "5s"},
}  # fmt: skip
LAWS = {"pid", "dahlin", "imc", "min-variance", "self-tuning", "smith"}


@pytest.mark.parametrize(
    "kind", sorted(set(Registry().names("blocks")) - LAWS - {"value", "remote", "motor"})
)
@pytest.mark.parametrize("first", [50, math.nan])
def test_every_block_is_bad_on_a_bad_input_recovers_and_restores_bit_for_bit(kind, first):
    original, twin = (
        Bench(f"blocks: {{B: {flow({'type': kind} | SAMPLES[kind])}}}", inputs={"PV": first})
        for _ in range(2)
    )
    out = next(name for name in ("B.out", "B.out1") if name in original.controller.signals)
    for scan, noise in enumerate(NOISE):
        pv = [math.nan, (1.0, BAD), math.inf][scan % 3] if scan % 20 == 0 else 50 + 3 * noise
        if scan % 7 == 0:
            twin.controller, twin.slot = Controller(twin.plant), original.slot
            restore(twin.controller, json.loads(json.dumps(snapshot(original.controller))))
        for bench in (original, twin):
            bench.scan(PV=pv, skip=int(scan % 11 == 0))
        assert (original.quality(out) is BAD) == (scan % 20 == 0) or (kind == "sample-hold" and scan < 5)
        assert math.isfinite(original[out])
        assert json.dumps(snapshot(twin.controller)) == json.dumps(snapshot(original.controller))
    assert not original.controller.faulted


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (block("butterworth", cutoff=0.5), "cannot see beyond 0.5 Hz"),
        (block("dead-time", delay="30d"), "over the limit"),
        (block("moving-mean", window="0.1s"), "shorter than one scan"),
        (block("table", points=[[0, 0], [0, 1]]), "must rise from row to row"),
        (block("table", points=[[0, 0], [1]]), "a row is two numbers"),
        (block("sample-hold"), "give either every or when"),
        ({"type": "lag", "input": "PV", "time": "1s"}, "did you mean in?"),
        (block("feedforward", load={"gain": 1}, model=MODEL), "add a filter"),
        (block("split-range", out=["OUT"], ranges=SAMPLES["split-range"]["ranges"]), "there are 2 results"),
        (block("split-range", out="OUT", ranges=SAMPLES["split-range"]["ranges"]), "expected a list"),
        (block("lag", time="1s", out=["OUT"]), "expected text"),
        (
            {"type": "decoupler", "inputs": ["PV", "PV2"], "model": [[MODEL, MODEL]] * 2},
            "cannot move the measurements apart",
        ),
        ({"type": "decoupler", "inputs": ["PV", "PV2"], "model": [[MODEL, MODEL]]}, "2 rows of 2"),
    ],
)
def test_what_cannot_work_is_refused(keys, words):
    assert words in refusal({"B": keys})


def test_a_parameter_that_cannot_work_or_would_rewire_is_refused():
    bench = Bench(f"blocks: {flow({'B': block('butterworth', cutoff=0.1), 'R': block('ratio', ratio=2)})}")
    assert "B.cutoff: this task cannot see beyond" in bench.scan({"B.cutoff": 1})[0]
    assert "that would rewire R" in bench.scan({"R.ratio": "PV2"})[0]
    assert (bench.scan({"R.ratio": 3}), bench["R.out"]) == ([None], 150)
