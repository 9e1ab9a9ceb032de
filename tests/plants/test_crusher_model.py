"""The `crusher-plant` model with no controller."""

import random

import numpy as np
import pytest

from crushers import at, bare
from loopwright.engine import Simulation
from support import BAD, errors_of, flow, plant_of, text_of

LEVELS = [f"level_{one}" for one in "cdef"]
STOPPED = {f"run_{one}": False for one in ("headfeed", "c", "d", "e", "f")}


def rough_handling(chance, spells, minutes):
    def pick(low, high):
        return chance.choice([chance.uniform(low, high)] * 8 + [low, high, -5, 1e6])

    return [
        at(
            f"{spell * minutes}min",
            headfeed=pick(0, 1500),
            **{f"gap_{one}": pick(16, 28) for one in "cd"},
            **{f"gate_{one}": pick(0, 1) for one in "ef"},
            **{f"share_{one}": chance.choice([0, 1, 0.5, chance.random()]) for one in "ce"},
            **{name: chance.random() < 0.7 for name in STOPPED},
        )
        for spell in range(spells)
    ]


@pytest.mark.parametrize("seed", range(8))
def test_the_mass_balance_closes_whatever_is_done_to_it(seed):
    chance = random.Random(seed)
    gain, delay = chance.uniform(1, 5), chance.uniform(1, 400)
    events = [*rough_handling(chance, 30, 20), at("10h", **STOPPED)]
    run = bare("620min", *events, period=chance.choice(["1min", "150s", "10min"]), bin_gain=gain, belt_delay=f"{delay}s")  # fmt: skip

    offered = np.maximum(run["headfeed"], 0) * run["run_headfeed"]
    fed = np.r_[0, np.cumsum(offered[:-1] * np.diff(run["hours"]))]
    levels = np.array([run[name] for name in LEVELS])
    held = levels.sum(axis=0) / gain + run["on_belt"]
    assert held + run["product_total"] + run["spill_total"] == pytest.approx(held[0] + fed, rel=1e-9)
    assert run["headfeed_total"] == pytest.approx(fed, rel=1e-9)
    # What the belt was said to hold has really come off it.
    assert run["on_belt"][-1] == pytest.approx(0, abs=1e-9)
    assert (levels.min(axis=1) >= 0).all()
    assert (levels[:2].min(), levels[2:].min(), levels[:2].max(), levels[2:].max()) == (0, 0, 100, 100)
    assert min(run[name].min() for name in ("product", "recycle", "spill", "tertiary_feed")) >= 0
    assert run["spill_total"][-1] > 0


def test_the_length_of_a_step_makes_no_difference():
    events = rough_handling(random.Random(1), 6, 30)
    fine, coarse = (bare("3h", *events, period=period, bin_gain=3) for period in ("7.5s", "30min"))
    for name in (*LEVELS, "product_total", "spill_total", "on_belt"):
        assert coarse[name] == pytest.approx(fine[name][::240], rel=1e-9, abs=1e-7)


@pytest.mark.parametrize("headfeed", [0, 320, 516])
def test_it_stays_in_the_balance_that_it_starts_from(headfeed):
    run = bare("7d", period="1d", rest={"headfeed": headfeed, "secondary_level": 30, "tertiary_level": 70})
    assert [run[name][-1] for name in LEVELS] == pytest.approx([30, 30, 70, 70], abs=1e-8)
    assert run["product"] == pytest.approx(headfeed)


def test_a_full_bin_passes_its_share_to_the_other_and_only_two_full_bins_spill():
    run = bare("2h", at("0s", run_c=False))
    # C fills at 160 t/h while D is in balance. D then gets all 320 and takes 160, until it is full too.
    risen = 0.81 * 160 * run["hours"]
    assert run["level_c"] == pytest.approx(np.minimum(50 + risen, 100))
    assert run["level_d"] == pytest.approx(np.clip(risen, 50, 100))
    assert run["spill_total"] == pytest.approx(np.maximum(risen - 100, 0) / 0.81, abs=1e-9)
    assert run["spill"][-1] == 160


def test_an_empty_bin_gives_only_what_comes_in():
    run = bare("1h", at("0s", headfeed=100))
    empty = run["hours"] > 50 / (0.81 * 110)
    assert run["feed_c"] == pytest.approx(np.where(empty, 50, 160))
    assert (run["level_c"][empty] == 0).all()


def test_oversize_reaches_the_tertiary_bins_after_205_seconds():
    run = bare("210s", at("0s", **STOPPED), period="1s")
    load = 320 * (1 - 0.6824) / 0.5
    assert run["tertiary_feed"] == pytest.approx([load] * 205 + [0] * 6)
    assert run["level_e"][-1] == pytest.approx(50 + 0.81 * load / 2 * 205 / 3600)


def test_inputs_beyond_their_travel_act_as_its_ends():
    wild = bare("1h", at("0s", headfeed=-1e99, gap_c=1e99, gap_d=-1e99, gate_e=1e99, gate_f=-1e99))
    ends = bare("1h", at("0s", headfeed=0, gap_c=30, gap_d=16, gate_e=1, gate_f=0))
    for name in (*LEVELS, "product", "pass_rate"):
        assert list(wild[name]) == list(ends[name])


def test_the_pass_rate_is_bad_while_nothing_passes_the_tertiary_screens():
    events = [at("1s", tertiary_passing={"intercept": 0, "slope": 0}), at("2s", tertiary_passing={"intercept": 1, "slope": 0})]  # fmt: skip
    scenario = flow({"s": {"duration": "2s", "events": events}})
    simulation = Simulation(plant_of("models: {plant: {type: crusher-plant}}", f"scenarios: {scenario}"), "s")
    assert [simulation.signals["plant.pass_rate"].quality is BAD for _ in simulation] == [False, True, False]


@pytest.mark.parametrize(
    ("keys", "place", "words"),
    [
        ("rest: {headfeed: 520}", "rest.headfeed", "cannot keep up"),
        ("rest: {headfeed: 1200}", "rest.headfeed", "cannot keep up"),
        ("gap_limits: [20, 25]", "rest.headfeed", "needs a gap of 19.2 mm"),
        ("gap_limits: [-1, 25]", "gap_limits", "no gap is negative"),
        ("secondary_rate: {intercept: 160, slope: 0}", "secondary_rate.slope", "a wider gap takes more"),
        ("belt_delay: 1ms", "belt_delay", "give 1s or more"),
        ("bin_gain: 0", "bin_gain", "out of range"),
        ("share_c: 50", "share_c", "give 0 to 1"),
    ],
)
def test_a_plant_that_cannot_be_is_refused(keys, place, words):
    (error,) = errors_of(text_of(f"models: {{m: {{type: crusher-plant, {keys}}}}}"))
    assert f"models.m.{place}" in str(error)
    assert words in error.message
