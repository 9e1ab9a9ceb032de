"""Olgun's fifth-order system. Every printed run is of its reduced model: two lags, a dead time and a recycle."""

import functools

import numpy as np
import pytest

from loopwright.plantfile import load
from support import flow, plant_of, record

SOURCE = "Gas absorber and its companions (Olgun, 1977)"
UNCHECKED = {"The analog fifth-order plant": "Its five time constants are lost. The example's are inferred."}
DESIGN = {"gain": 1, "lags": ["0.35s"], "delay": "0.25s"}
COUNTED = "The rows' times are lost, and were recovered by counting rows"


def reduced(blocks, *, period, duration, start=0.455):
    """The columns t, a, delayed a, c, the feedforward and the feedback. The load steps to 1 at t = 0."""

    def path(gain, **keys):
        return {"gain": gain, "lags": ["0.334s"]} | keys

    # In changes from `start`, so the load at rest is whatever keeps both lags there.
    first = {
        "type": "transfer-matrix",
        "model": [
            [path(gain) for gain in (1, 1, -0.1)],
            [path(gain, delay="0.146s") for gain in (1, 1, -0.1)],
        ],
        "rest": {"in": [1.1 * start, 0, start], "out": [start, start]},
        "ports": {"in1": "w", "in2": "m", "in3": "c"},
    }
    last = {
        "type": "transfer-matrix",
        "model": [[{"gain": 1, "lags": ["0.1s"]}] * 2],
        "rest": {"in": [start, 0], "out": [start]},
        "ports": {"in1": "first.out2", "in2": "ahead", "out1": "c"},
    }
    idle = {name: {"type": "calc", "expr": 0, "out": tag} for name, tag in (("loop", "m"), ("lead", "ahead"))}
    plant = plant_of(
        f"blocks: {flow(idle | blocks)}",
        f"models: {flow({'first': first, 'last': last})}",
        f"scenarios: {{s: {{duration: {duration}s, record: 10ms, events: [{{at: 0s, set: {{w: 1}}}}]}}}}",
        tasks=f"{{main: {{period: {period}s}}}}",
    )
    return np.array(record(plant, "s", "first.out1", "first.out2", "c", "ahead", "m"))


def at(column, *times):
    return column[[round(100 * time) for time in times]]


@functools.cache
def open_loop():
    return reduced({}, period=0.01, duration=5)


def test_a_load_step(compare):
    _, a, delayed, c, *_ = open_loop()
    early = [
        *(0.5850803, 0.6805625, 0.7481436, 0.8306527, 0.8712730),
        *(0.4550000, 0.4713954, 0.5486743, 0.7097676, 0.8085639),
        *(0.4550000, 0.6401086, 0.7771361, 0.8450580),
    ]
    ours = [
        *at(a, 0.1, 0.2, 0.3, 0.5, 0.7),
        *at(c, 0.1, 0.2, 0.3, 0.5, 0.7),
        *at(delayed, 0.1, 0.3, 0.5, 0.7),
    ]
    note = f"{COUNTED}. The original used its recycle one evaluation late, hence the wide tolerance"
    what = "Fifth-order system, load step (Appendix C-3)"
    compare(f"{what}, to 0.7 s", early, ours, abs=5e-3, basis="inferred", note=note)
    late = [0.9090854, 0.9090909, 0.9090758, 0.9090909, 0.9090815, 0.9090909]
    ours = [*at(a, 3.1, 5), *at(c, 3.1, 5), *at(delayed, 3.1, 5)]
    compare(f"{what}, at 3.1 and 5 s", late, ours, abs=2e-5, basis="independent")


def test_dynamic_feedforward(compare):
    # Olgun's lead-lag takes Euler steps, and moves its state before using it. This lag and lead do the same.
    pole = 1 - 0.01 / 0.35
    lag = -0.01 / np.log(pole)
    lead = lag * (1 + (0.11 - 0.35) / 0.35 * pole)
    blocks = {
        "change": {"type": "step", "amplitude": -0.5},
        "lead": {"type": "lead-lag", "in": "change.out", "out": "ahead", "lead": f"{lead}s", "lag": f"{lag}s", "delay": "0.26s"},
    }  # fmt: skip
    time, a, delayed, c, ahead, _ = reduced(blocks, period=0.01, duration=5)
    what = "Fifth-order system under dynamic feedforward"
    early = [0.4617167, 0.4523949, 0.4513521, 0.4547643, 0.7204346, 0.7801099, 0.8250687, 0.9156014]
    ours = [*at(c, 0.4, 0.5, 0.6, 1), *at(delayed, 0.4, 0.5, 0.6, 1)]
    compare(f"{what} (Appendix F-3), to 1 s", early, ours, abs=2e-3, basis="inferred", note=COUNTED)
    late = [0.9544933, 0.9545452, 0.4545596, 0.4545455, -0.4999088, -0.4999996, 0.9544657, 0.9545451]
    ours = [one for column in (a, c, ahead, delayed) for one in at(column, 3.1, 5)]
    compare(f"{what} (Appendix F-3), at 3.1 and 5 s", late, ours, abs=2e-5, basis="independent")
    compare(
        f"{what}: the peak and its time",
        [0.516, 0.26],
        [c.max(), time[c.argmax()]],
        abs=1e-3,
        basis="simulated",
    )


def dahlin(closed_loop_time, samples, **keys):
    loop = {
        "type": "dahlin",
        "pv": "c",
        "out": "m",
        "sp": 0,
        "mode": "auto",
        "lambda": f"{closed_loop_time}s",
    }
    return {"loop": loop | {"model": DESIGN | {"delay": f"{0.05 * samples:.2f}s"}} | keys}


@pytest.mark.parametrize(
    ("samples", "peaks", "later"),
    [(5, [0.595, 0.552, 0.490], [0.476, 0.368, 0.236]), (3, [0.593, 0.550, 0.490], [0.442, 0.302, 0.099])],
)
def test_dahlin_against_a_load(compare, samples, peaks, later):
    runs = [reduced(dahlin(one, samples), period=0.05, duration=1, start=0)[3] for one in (0.4, 0.24, 0.1)]
    what = f"Fifth-order system under Dahlin, lambda 0.4, 0.24 and 0.1 s, {samples} samples of dead time"
    note = "The listings use 3 samples, where the design calls for 5" * (samples == 3)
    compare(f"{what}: peak", peaks, [c.max() for c in runs], abs=1e-3, basis="simulated", note=note)
    compare(f"{what}: at 1 s", later, [c[-1] for c in runs], abs=1e-3, basis="simulated")


def test_the_two_forms_of_dahlin_are_close(compare):
    """The second form is the analog law, differenced. Here it is written out in ordinary blocks."""

    def gap(time, samples):
        share = 0.05 / time
        law = f"{0.35 / time} * (-c - {0.05 / 0.35 - 1} * previous(c)) + {1 - share} * recent.out + {share} * old.out"
        blocks = {
            "loop": {"type": "calc", "expr": law, "out": "m"},
            "recent": {"type": "calc", "expr": "0 if bad(previous(loop.out)) else previous(loop.out)"},
            "old": {"type": "dead-time", "in": "recent.out", "delay": f"{50 * samples}ms"},
        }
        first, second = (
            reduced(one, period=0.05, duration=2, start=0)[3] for one in (dahlin(time, samples), blocks)
        )
        return abs(first - second).max()

    what = "Dahlin's two forms, at lambda 0.1 s with 3 samples of dead time: the largest gap in the output"
    compare(what, 0.035, gap(0.1, 3), abs=1e-3, basis="simulated")


def test_dahlin_on_its_own_design_model(compare):
    def step(samples):
        plant = plant_of(
            f"blocks: {flow(dahlin(0.1, samples))}",
            f"models: {{p: {flow(DESIGN | {'type': 'transfer-function', 'ports': {'in': 'm', 'out': 'c'}})}}}",
            "scenarios: {s: {duration: 2s, events: [{at: 0s, set: {loop.sp: 1}}]}}",
            tasks="{main: {period: 50ms}}",
        )
        return np.array(record(plant, "s", "c"))

    time, c = step(5)
    target = -np.expm1(-np.maximum(time - 0.25, 0) / 0.1)
    compare("Dahlin on its design model follows the target lag", target, c, abs=1e-12, basis="simulated")
    overshoots = [100 * (step(samples)[1].max() - 1) for samples in (4, 3)]
    what = "The same with the 4 samples of dead time of the text and the 3 of the listings: overshoot, %"
    compare(what, [16, 35], overshoots, abs=0.5, basis="simulated")


def test_the_five_lags_of_the_example_are_close_to_the_reduced_model(compare):
    five = load("fifth-order").layout.entries["plant"].raw | {"per": "0.1s", "ports": {}}
    plant = plant_of(
        f"models: {{p: {flow(five)}}}",
        "scenarios: {s: {duration: 1.5s, events: [{at: 0s, set: {p.load: 1}}]}}",
        tasks="{main: {period: 10ms}}",
    )
    _, c = record(plant, "s", "p.y5")
    gap = abs(c - open_loop()[3][: len(c)]).max()
    compare(
        "Five lags of 0.11 s: the largest gap from the reduced model", 0.034, gap, abs=1e-3, basis="simulated"
    )
