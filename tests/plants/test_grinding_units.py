"""Each unit operation against a closed form, or against scipy on the published equations."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from loopwright.core import ConfigError
from loopwright_plants.grinding import (
    Breakage,
    Cyclone,
    FixedDelay,
    Mill,
    Ore,
    Pump,
    Sump,
    VariableDelay,
    blend,
    steady_recycle,
)

SIZES = [400, 200, 100, 20]
ORE, TWO = Ore(SIZES, 2.5), Ore(SIZES, 2.5, kinds=2)
COARSE, FINE = ORE.stream(50, 20, [1, 0, 0, 0]), ORE.stream(25, 30, [0, 0, 1, 3])  # 40 m³/h each
BREAKAGE = Breakage([0.6, 0.3, 0.1], [0.5, 0.3])
CHANGE = np.array([[-0.6, 0, 0, 0], [0.3, -0.3, 0, 0], [0.18, 0.15, -0.1, 0], [0.12, 0.15, 0.1, 0]])

flows = st.just(0.0) | st.floats(1e-3, 500)
shares = st.lists(st.floats(0.001, 1), min_size=4, max_size=4)
streams = st.builds(ORE.stream, flows, flows, shares, hardness=st.integers(0, 100))
steps = st.just(0.0) | st.floats(1e-3, 10) | st.floats(10, 5000)


def test_a_blend_weights_sizes_and_hardness_by_solids():
    mixed = blend(COARSE, ORE.stream(25, 30, [0, 0, 1, 3], hardness=30), ORE.water(25))
    assert (mixed.solids, mixed.water, mixed.flow) == pytest.approx((75, 75, 105))
    assert mixed.fractions == pytest.approx([2 / 3, 0, 1 / 12, 1 / 4])
    assert (mixed.percent_solids, mixed.density, mixed.hardness) == pytest.approx((50, 150 / 105, 10))
    assert (mixed.passing(200), mixed.scaled(0.2).solids) == pytest.approx((100 / 3, 15))


def test_water_has_no_size():
    assert np.isnan([ORE.water(5).passing(100), *ORE.water(5).fractions, ORE.water(0).density]).all()


def test_a_settled_mill_leaves_one_part_in_one_plus_k_tau_of_the_top_size():
    for hardness, rate in ((0, 0.6), (50, 0.3), (-50, 0.9), (100, 0)):
        product = Mill(ORE, 4, BREAKAGE).settle(COARSE, hardness)
        assert product.fractions[0] == pytest.approx(1 / (1 + rate * 6))
        assert (product.solids, product.water) == pytest.approx((50, 20))


def after_5_min(mill, feed, hardness=0):
    return [mill.step(feed, 0.25, hardness) for _ in range(1200)][-1]


def solved(slopes, start):
    return solve_ivp(slopes, (0, 5), start, rtol=1e-9, atol=1e-12).y[:, -1]


@pytest.mark.parametrize("carried", [False, True])
def test_hardness_acts_at_once_or_is_mixed_in_with_the_feed(carried):
    mill = Mill(ORE, 4, BREAKAGE)
    start = mill.settle(COARSE).fractions

    def slopes(t, p):
        multiplier = 0.4 + 0.6 * math.exp(-t / 6) * carried
        return (COARSE.fractions - p) / 6 + multiplier * CHANGE @ p

    product = after_5_min(mill, ORE.stream(50, 20, [1, 0, 0, 0], hardness=60 * carried), 60 * (not carried))
    assert product.fractions == pytest.approx(solved(slopes, start), abs=2e-4)
    assert product.hardness == pytest.approx(60 * carried * -math.expm1(-5 / 6), abs=0.02)


def test_two_ores_follow_the_equations_in_their_concentrations():
    def feed(second):
        return blend(TWO.stream(50 - second, 20, [1, 0, 0, 0]), TWO.stream(second, 0, [1, 0, 0, 0], kind=1))

    mill = Mill(TWO, 4, BREAKAGE, BREAKAGE.harder(70))
    start, fed = mill.settle(feed(5)).classes, np.array([10, 40]) / 40

    def slopes(t, state):  # McDougall's eqs 3.58 and 3.60
        c, p = state[:2], state[2:].reshape(2, 4)
        moves = [
            (COARSE.fractions - p[n]) * fed[n] / c[n] / 6 + m * CHANGE @ p[n] for n, m in enumerate((1, 0.3))
        ]
        return np.concatenate([(fed - c) / 6, *moves])

    end = solved(slopes, [*start.sum(axis=1) / 40, *(start / start.sum(axis=1)[:, None]).ravel()])
    expected = end[:2] @ end[2:].reshape(2, 4) / end[:2].sum()
    assert after_5_min(mill, feed(40)).fractions == pytest.approx(expected, abs=2e-4)


def test_a_mill_with_no_feed_goes_on_grinding_what_it_holds():
    mill = Mill(ORE, 4, BREAKAGE)
    top = mill.settle(COARSE).fractions[0]
    assert after_5_min(mill, ORE.water(0)).flow == 0
    assert mill.step(COARSE, 0).fractions[0] == pytest.approx(top * math.exp(-3), rel=0.01)


def test_a_cyclone_sends_the_cut_size_half_way_after_the_waters_share():
    cyclone = Cyclone(water_slope=0.75, water_offset=0, cut=2, cut_per_kpa=0, cut_per_water=0, sharpness=5)
    feed = ORE.stream(80, 40, [1, 1, 1, 1])
    overflow, underflow = cyclone.split(feed)
    assert (overflow.water, underflow.water, cyclone.cut_size(feed)) == pytest.approx((30, 10, 100))
    assert overflow.classes[0] == pytest.approx([0, 0.1, 7.5, 14.83], abs=0.005)
    assert 32.42 * cyclone.pressure(feed) ** 0.5 * (1 / 3) ** 0.125 == pytest.approx(feed.flow)


@settings(max_examples=40)
@given(streams)
def test_a_cyclone_loses_nothing_and_makes_nothing_negative(feed):
    overflow, underflow = Cyclone().split(feed)
    assert blend(overflow, underflow).parts == pytest.approx(feed.parts, rel=1e-12)
    assert min(overflow.classes.min(), underflow.classes.min(), overflow.water, underflow.water) >= 0


def sump_at(level, feed=COARSE):
    sump = Sump(ORE, area=4, height=2)
    sump.settle(feed, level)
    return sump


@pytest.mark.parametrize(("cyclone", "speed"), [(Cyclone(), 1), (Cyclone(), 0.8), (None, 1.1)])
def test_a_pump_runs_where_its_curve_meets_the_line(cyclone, speed):
    density, wetness = 70 / 40, 20 / 70

    def spare(q):
        pressure = (q / 32.42 / wetness**0.125) ** 2 * bool(cyclone)
        needed = 12.2 - 1.5 + pressure / 9.81 / density + 8.614 * 91.87 * density * q**1.85 / 20.3**4.8655
        return 21.934 * speed**2 - 3.414e-3 * speed * q - 1.454e-5 * q**2 - needed

    flow = Pump().flow(sump_at(1.5), cyclone, speed)
    assert flow == pytest.approx(brentq(spare, 0, 1000), rel=1e-4)
    assert Pump().steady_level(COARSE.scaled(flow / 40), cyclone, speed) == pytest.approx(1.5)
    assert Pump().flow(sump_at(1.5), cyclone, 0.5) == 0, "too slow to make the lift"


def test_a_sump_washes_out_in_its_residence_time():
    sump = sump_at(1)
    for _ in range(360):
        sump.draw(40, 1)
        sump.fill(ORE.water(40), 1)
    assert (sump.level, sump.discharge(40).solids) == pytest.approx((1, 50 / math.e), rel=0.002)


@pytest.mark.parametrize(("flow", "level", "pumped", "spilt"), [(100, 0.1, 40, 0), (10, 2, 10, 30)])
def test_a_sump_stops_at_its_floor_and_its_brim(flow, level, pumped, spilt):
    sump = sump_at(1)
    for dt in [6, 0.5, 3] * 80:
        leaving, spill = sump.draw(flow, dt), sump.fill(COARSE, dt)
    assert (sump.level, leaving.flow, spill.flow) == pytest.approx((level, pumped, spilt))
    assert (sump.starved, sump.spilling, sump.discharge(flow).flow) == (
        not spilt,
        spilt > 0,
        pytest.approx(pumped),
    )


@settings(max_examples=50)
@given(st.lists(st.tuples(streams, flows, steps), min_size=1, max_size=12))
@example([(FINE.scaled(10), 0.0, 600.0), (ORE.water(0), 500.0, 5000.0), (COARSE, 500.0, 5000.0)] * 2)
def test_a_sumps_mass_balance_always_closes(moves):
    sump = sump_at(1)
    came, went = sump.contents.parts, 0
    for feed, flow, dt in moves:
        went += (sump.draw(flow, dt).parts + sump.fill(feed, dt).parts) * dt / 3600
        came = came + feed.parts * dt / 3600
        assert went + sump.contents.parts == pytest.approx(came, rel=1e-9, abs=0)
        assert sump.contents.parts.min() >= 0
        assert sump.level <= 2 + 1e-12


def test_a_conveyor_delays_the_flow_too_and_by_no_whole_number_of_steps():
    belt = FixedDelay(ORE, 25)
    belt.settle(COARSE)
    assert [belt.step(FINE, 10).solids for _ in range(4)] == pytest.approx([50, 50, 37.5, 25])
    assert FixedDelay(ORE, 0).step(FINE, 10).solids == 25


@pytest.mark.parametrize(("share", "arrival"), [(1, 90), (2, 45), (0.5, 180)])
def test_a_pipe_passes_a_flow_at_once_and_a_composition_after_its_volume(share, arrival):
    pipe = VariableDelay(ORE, 1)
    pipe.settle(COARSE)
    out = [pipe.step(FINE.scaled(share), 5) for _ in range(40)]
    assert [one.flow for one in out] == pytest.approx([40 * share] * 40)
    assert [one.passing(200) for one in out] == pytest.approx(
        [100 * (5 * n >= arrival) for n in range(40)], abs=1e-6
    )


@settings(max_examples=30)
@given(
    st.sampled_from([(FixedDelay, 30), (VariableDelay, 0.5)]),
    st.lists(st.tuples(streams, steps), min_size=1, max_size=12),
)
def test_a_delay_loses_nothing(kind, moves):
    delay = kind[0](ORE, kind[1])
    delay.settle(COARSE)
    came, went = delay.contents.parts, 0
    for feed, dt in moves:
        came, went = came + feed.parts * dt / 3600, went + delay.step(feed, dt).parts * dt / 3600
    assert went + delay.contents.parts == pytest.approx(came, rel=1e-9)


def test_tiny_steps_blur_a_delay_by_no_more_than_a_hundredth():
    belt = FixedDelay(ORE, 10)
    out = [belt.step(COARSE if n > 2 else ORE.water(0), 0.005).solids for n in range(2030)]
    assert (out[1985], out[2025]) == pytest.approx((0, 50))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Ore([100, 200], 2.5), "sizes must fall"),
        (lambda: Ore(SIZES, 0), "ore: density is 0"),
        (lambda: ORE.stream(-1, 0, [1] * 4), "solids is -1"),
        (lambda: ORE.stream(1, 0, [1] * 3), "give 4 fractions"),
        (lambda: ORE.stream(1, 0, [1, math.nan, 1, 1]), "give 4 fractions"),
        (lambda: ORE.stream(1, 0, [1] * 4, kind=1), "no kind 1"),
        (lambda: blend(COARSE, TWO.water(1)), "another Ore"),
        (lambda: Breakage([1, 1, 1], [0.8, 0.3]), "add up to 1.1"),
        (lambda: Breakage.from_laws(Ore([900, 800, 100, 9], 2), rate=1, exponent=1, modulus=1), "geometric"),
        (lambda: Mill(ORE, 4, Breakage([1], [])), "give 3 breakage rates"),
        (lambda: Mill(TWO, 4, BREAKAGE), "each of the ore's 2 kinds"),
        (lambda: Mill(ORE, 4, BREAKAGE).step(COARSE, 1, 101), "hardness is 101"),
        (lambda: Cyclone(cut=math.nan), "cut is nan"),
        (lambda: Pump(diameter=0), "diameter is 0"),
        (lambda: Sump(ORE, area=1, height=0.05), "under its height"),
        (lambda: sump_at(3), "would overflow"),
        (lambda: sump_at(1).draw(math.nan, 1), "flow is nan"),
        (lambda: VariableDelay(ORE, 1).step(COARSE, -1), "dt is -1"),
        (lambda: steady_recycle(lambda one: blend(one, FINE), FINE), "no steady state"),
    ],
)
def test_nonsense_is_refused(make, words):
    with pytest.raises(ConfigError, match=words):
        make()
