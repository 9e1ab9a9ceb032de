import math

import pytest
from scipy.integrate import solve_ivp

from loopwright.engine import Simulation
from support import GOOD, errors_of, flow, plant_of, text_of


def final(kind, keys, settings, names, duration="1s", period=None):
    """The last values, with None for a bad one. `settings` gives the inputs to set at each time."""
    events = [
        {"at": at, "set": {f"m.{name}": value for name, value in one.items()}} for at, one in settings.items()
    ]
    plant = plant_of(
        f"models: {{m: {flow({'type': kind} | keys)}}}",
        f"scenarios: {{s: {flow({'duration': duration, 'events': events})}}}",
        tasks=f"{{main: {{period: {period or duration}}}}}",
    )
    simulation = Simulation(plant, "s")
    verdict = simulation.finish()
    assert verdict.status == "passed", verdict.checks
    signals = [simulation.signals[f"m.{name}"] for name in names.split()]
    return [one.value if one.quality is GOOD else None for one in signals]


@pytest.mark.parametrize(
    "keys", [{}, {"gas": 0.1, "slope": 5, "holdup": 2, "rest": {"water": 1, "load": 0.01}}]
)
def test_the_absorber_starts_at_rest(keys):
    names = "x1 x2 l1 l2"
    assert final("gas-absorber", keys, {}, names, "1d") == pytest.approx(
        final("gas-absorber", keys, {}, names, "1ms")
    )


@pytest.mark.parametrize("water", [0.1, 3, 1e4])
def test_the_absorber_settles_in_one_long_step_where_its_balances_close(water):
    x1, x2, l1 = final("gas-absorber", {}, {"0s": {"water": water, "load": 0.002}}, "x1 x2 l1", "30d")
    assert l1 * x1 == pytest.approx(1.377 * (0.002 - x2), rel=1e-6)
    assert water * x2 == pytest.approx(1.377 * (x1 - x2), rel=1e-5)


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [({"water": -5}, [0.00086, 0]), ({"load": -1}, [0, 0.4]), ({"water": 0, "load": 1e99}, [1, 0]), ({"water": 1e12}, [0, 1e12])],
)  # fmt: skip
def test_the_absorber_keeps_to_what_is_physical(inputs, expected):
    assert final("gas-absorber", {}, {"0s": inputs}, "x1 l1", "1h", "10min") == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.parametrize(
    ("keys", "areas"),
    [
        ({}, [0, 0, 0.25, 1, 1]),
        ({"characteristic": "square-root"}, [0, 0, 0.5, 1, 1]),
        ({"characteristic": "equal-percentage", "rangeability": 16}, [1 / 16, 1 / 16, 1 / 8, 1, 1]),
    ],
)
def test_the_characteristics_of_the_valve(keys, areas):
    keys = keys | {"cv": 5, "rest": {"upstream": 6, "downstream": 2}}
    flows = [final("valve", keys, {"0s": {"demand": one}}, "flow")[0] for one in (-1e99, 0, 25, 100, 1e99)]
    assert flows == pytest.approx([10 * area for area in areas])


@pytest.mark.parametrize(
    ("fluid", "upstream", "downstream", "expected"),
    [
        ("liquid", 1, 10, -3),
        ("liquid", 7, 7, 0),
        ("gas", 5, 4, 3),
        ("gas", 4, 5, -3),
        ("gas", 100, 53.001, 84.8),
        ("gas", 100, 1, 84.8),
        ("gas", 100, -50, 84.8),
        ("gas", -1, -2, 0),
    ],
)
def test_the_flow_through_an_open_valve(fluid, upstream, downstream, expected):
    keys = {"cv": 1, "fluid": fluid, "rest": {"demand": 100}}
    (flow,) = final("valve", keys, {"0s": {"upstream": upstream, "downstream": downstream}}, "flow")
    assert flow == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("period", ["100ms", "6s"])
def test_the_actuator_lags_exactly(period):
    keys = {"cv": 1, "lag": "3s", "rest": {"demand": 20}}
    (position,) = final("valve", keys, {"0s": {"demand": 500}}, "position", "6s", period)
    assert position == pytest.approx(100 - 80 * math.exp(-2), rel=1e-12)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("period", ["3min", "1h"])
def test_the_mill_and_its_analyser_match_a_numerical_solution(linear, period):
    inputs = [(14_000, 90, 120_000), (0, 60, 80_000), (5000, 75, 100_000)]

    def rates(_, states, feed, feed_surface, grindability):
        surface, charge = states
        through = 1 if linear else feed / 1e4
        extra = -0.01 * (feed - 1e4) * linear
        return [
            through * (feed_surface - surface) + 0.001 * charge + extra,
            through * (grindability - charge),
        ]

    states = [175, 1e5]
    for held in inputs:
        path = solve_ivp(rates, (0, 1), states, args=held, rtol=1e-11, dense_output=True).sol
        states = path(1)
    names = ("feed", "feed_surface", "grindability")
    settings = {f"{hour}h": dict(zip(names, held, strict=True)) for hour, held in enumerate(inputs)}
    keys = {"linear": linear, "analyser_delay": "0.37h"}
    ours = final("regrind-mill", keys, settings, "surface charge_grindability analysis", "3h", period)
    assert ours == pytest.approx([*states, path(0.63)[0]], rel=1e-8)


@pytest.mark.parametrize(
    ("keys", "inputs", "surface"),
    [
        ({}, {}, 175),
        ({"power": 20, "holdup": 1, "rest": {"feed": 4000, "feed_surface": 10}}, {}, 510),
        ({}, {"feed": -1}, 175 + 100 * 48),  # a batch, ground for two days
        ({}, {"feed": 1e-300}, 175 + 100 * 48),
        ({}, {"feed": 1e99}, 75),
        ({}, {"feed_surface": -1, "grindability": -1}, 0),
        ({"power": 1e90}, {"grindability": 1e99}, None),
    ],
)
def test_the_mill_rests_and_takes_any_input(keys, inputs, surface):
    settings = {"0s": inputs} if inputs else {}
    assert final("regrind-mill", keys, settings, "surface", "2d") == pytest.approx([surface], abs=1e-9)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("type: gas-absorber, holdup: 0", "holdup: it must be above zero"),
        ("type: gas-absorber, rest: {load: 2}", "load: 2.0 is out of range"),
        ("type: valve", "cv is missing"),
        ("type: valve, cv: 1, rangeability: 30", "only to characteristic: equal-percentage"),
        ("type: valve, cv: 1, fluid: gas, rest: {downstream: -1}", "absolute pressures"),
        ("type: regrind-mill, rest: {feed: 1e-200}", "no steady state"),
        ("type: regrind-mill, analyser_delay: 30d", "over the limit"),
    ],
)
def test_parameters_that_make_no_sense_are_refused(keys, words):
    (error,) = errors_of(text_of(f"models: {{m: {{{keys}}}}}"))
    assert words in error.message


def test_a_negative_surface_of_the_linear_mill_is_not_good():
    def surface(feed):
        return final("regrind-mill", {"linear": True}, {"0s": {"feed": feed}}, "surface analysis", "30h")

    assert surface(27_000) == pytest.approx([5, 5])
    assert surface(28_000) == [None, None]
