"""The invariants catch deliberate faults in the engine. Run the search for them with `make breakages`."""

import functools

import pytest

from loopwright.engine import Simulation
from loopwright.plantfile import Plant
from loopwright.plantfile.sections import BUILT_IN_INVARIANTS
from loopwright.simulation.stress.search import play_seed
from loopwright.simulation.stress.shrink import way_of
from stress.breakages import BREAKAGES
from stress.generator import generated_plant
from virtual_runs import scenario_text

PLANT = """
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}, HOT: {discrete: 0}, READY: {discrete: 1}}
    outputs:
      V: {holding: 0, type: float32, range: [0, 100], safe: 0}
      HAND: {holding: 2, type: float32, range: [0, 100], safe: 0}
      FAN: {coil: 0, safe: false}
      HEAT: {coil: 1, safe: false, bad_for: 2s}
blocks:
  smooth: {type: lag, in: LT, time: 5s}
  L: {type: pid, pv: smooth.out, out: V, sp: 50, mode: auto, action: reverse, kp: 2, ti: 10s}
  fan: {type: motor, run: 1 > 0, min_off: 6s, out: FAN}
  heat: {type: calc, expr: LT < 99, out: HEAT}
  seen: {type: latch, set: HOT}
interlocks:
  hot: {when: HOT, outputs: {V: 0}}
  gate: {permissives: {ready: {when: READY}}, outputs: {HAND: 0}}
models:
  tank: {type: transfer-function, gain: 1, lags: [5s], ports: {in: V, out: LT}}
  stat: {type: constant, value: false, ports: {out: HOT}}
  ready: {type: constant, value: true, ports: {out: READY}}
"""
MOST_SEEDS = 1500


def broken_by(events):
    events = ["{at: 2s, set: {HAND: 30}}", *filter(None, [events])]
    text = scenario_text(*events, plant=PLANT, duration="40s", built_in_invariants=True)
    simulation = Simulation(Plant(text, "test.yaml"), "s")
    simulation.finish()
    return set(map(way_of, simulation.breaches))


broken_in_the_sound_engine = functools.cache(broken_by)


@pytest.mark.parametrize("name", BREAKAGES)
def test_an_invariant_fires_with_the_breakage_and_not_without(name):
    breakage = BREAKAGES[name]
    with breakage.applied():
        broken = broken_by(breakage.events)
    new = broken - broken_in_the_sound_engine(breakage.events)
    assert breakage.invariant in {invariant for invariant, _, _ in new}


def test_every_invariant_has_a_breakage():
    assert {one.invariant for one in BREAKAGES.values()} == set(BUILT_IN_INVARIANTS)


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("name", BREAKAGES)
def test_the_search_of_generated_plants_catches_the_breakage(name):
    breakage = BREAKAGES[name]

    def ways(seed):
        return {way_of(one) for one in play_seed(generated_plant(seed), seed).breaches}

    def is_caught(seed):
        with breakage.applied():
            found = ways(seed)
        return bool(found) and bool(found - ways(seed))

    seed = next(filter(is_caught, range(MOST_SEEDS)), None)
    assert seed is not None
    print(f"{name}: caught by seed {seed}")
