"""What each method gives: its bounds, its floors, and how good it is."""

import math

import numpy as np
import pytest

import batch
from loopwright.analysis.tuning.figures import margins, process_gain, steps
from loopwright.analysis.tuning.given import from_seconds
from loopwright.analysis.tuning.laws import Unworkable, law_for
from loopwright.analysis.tuning.methods import tune
from loopwright.analysis.tuning.request import Request, pid_keys
from loopwright.analysis.tuning.rules import RULES, reaction_curve
from loopwright.analysis.tuning.sampled import Held, SampledLoop
from loopwright.core.durations import parse_duration

DEGENERATE = {
    "no dead time": {"gain": 0.7, "lags": [150]},
    "next to none": {"gain": -3, "lags": [1000], "delay": 0.001},
    "no lag": {"gain": 2, "delay": 12},
    "only a gain": {"gain": 1e-6},
    "a bare integrator": {"gain": 0.02, "integrator": True},
}


def closed(keys, model, period):
    return SampledLoop(law_for(keys, period), Held(model, period))


@pytest.mark.parametrize("ms", [1.2, 1.5, 2])
def test_no_pi_on_a_grid_beats_the_optimum_within_its_bounds(ms):
    model = from_seconds({"gain": 1, "lags": [6], "delay": 2.3})
    keys = tune("optimal", model, 1, Request(ms=ms, terms="pi")).block
    best, rivals = closed(keys, model, 1), []
    assert margins(best).ms <= ms
    for kp in keys["kp"] * np.array([0.6, 0.8, 0.93, 1.07, 1.3]):
        for ti in parse_duration(keys["ti"]) * np.array([0.6, 0.8, 0.93, 1.07, 1.3]):
            loop = closed(pid_keys(model, kp, ti, 0), model, 1)
            if loop.is_stable and margins(loop).ms <= ms:
                rivals.append(steps(loop).load_iae)
    assert len(rivals) > 3
    assert steps(best).load_iae < min(rivals)


def test_the_optimum_allows_for_the_period_and_for_noise():
    model = from_seconds({"gain": 1, "lags": [50], "delay": 4})
    fast, slow = (tune("optimal", model, period, Request()).block for period in (0.2, 8))
    assert margins(closed(slow, model, 8)).ms <= 1.5 < 3 < margins(closed(fast, model, 8)).ms
    quiet = tune("optimal", model, 0.2, Request(noise_gain=3))
    assert margins(closed(quiet.block, model, 0.2)).noise_gain <= 3
    assert "noise gain was held to 3" in quiet.notes[0]


@pytest.mark.parametrize("case", DEGENERATE)
@pytest.mark.parametrize("method", ["optimal", *RULES])
def test_a_degenerate_model_gets_a_finite_gain_and_its_floor_is_stated(method, case):
    model = from_seconds(DEGENERATE[case])
    keys, notes = tune(method, model, 1, Request())
    assert 0 < keys["kp"] * process_gain(model, 1) < 30
    assert closed(keys, model, 1).is_stable
    assert any("floor" in note for note in notes) or (method, case) == ("optimal", "no lag")


@pytest.mark.parametrize("method", ["dahlin", "imc", "smith", "min-variance"])
def test_a_model_based_design_makes_no_wild_first_move_where_there_is_no_dead_time(method):
    model = from_seconds(DEGENERATE["no dead time"])
    keys, notes = tune(method, model, 1, Request())
    first = np.fft.irfft(closed(keys, model, 1).at(np.linspace(1e-9, math.pi, 8193)).move)[0]
    assert 0 < first * 0.7 < 30
    assert "floor" in notes[0]


def test_a_rule_that_gives_an_unstable_loop_is_refused():
    model = from_seconds({"gain": 1, "resonances": [{"time": 10, "damping": 0.05}], "delay": 15})
    with pytest.raises(Unworkable, match="unstable on this model"):
        tune("ziegler-nichols", model, 1, Request())
    assert margins(closed(tune("optimal", model, 1, Request()).block, model, 1)).ms <= 1.5


def test_the_reaction_curve_of_two_equal_lags():
    curve = reaction_curve(from_seconds({"gain": -2, "lags": [10, 10], "delay": 1}))
    start = 10 * (3 - math.e)
    expected = 1 + start, 2 / math.e / 10, 21.462 - start
    assert (curve.delay, curve.steepest, curve.lag) == pytest.approx(expected, rel=1e-3)


def test_a_sample_of_the_batch_meets_its_aims():
    assert sum(map(len, batch.FAMILIES.values())) == 133
    chosen = [batch.FAMILIES[name][4] for name in ("P2", "P6", "P8")]
    assert batch.meets_aims([batch.trial(keys, [0]) for keys in chosen])
