"""The `grinding-circuit` model, and the example of a user's own flowsheet."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopwright.engine import Simulation
from loopwright.plantfile import load
from support import BAD, GOOD, ROOT, UNCERTAIN, errors_of, flow, plant_of, record, text_of

STREAMS = ["rod_feed", "rod_product", "cyclone_feed", "overflow", "underflow", "ball_product"]
MODELS = ["instant", "carried", "two-ores"]
BOTH = ("m.overflow_size", "m.sump_level")


def circuit(minutes=1, period="6s", steps=None, **keys):
    """`steps` gives, for each time in minutes, the inputs that change then."""
    events = [
        {"at": f"{time}min", "set": {f"m.{port}": value for port, value in values.items()}}
        for time, values in (steps or {}).items()
    ]
    return plant_of(
        f"models: {flow({'m': {'type': 'grinding-circuit'} | keys})}",
        f"scenarios: {flow({'s': {'duration': f'{minutes}min', 'events': events}})}",
        tasks=f"{{main: {{period: {period}}}}}",
    )


def ports(plant):
    """The model's ports at each scan."""
    simulation = Simulation(plant, "s")
    for _ in simulation:
        yield {name[2:]: one for name, one in simulation.signals.items() if name.startswith("m.")}
    assert simulation.finish().complete


def assert_balanced(at):
    def parts(name):
        sizes = [at[f"{name}_{n}"].value / 100 for n in range(1, 17)]
        return np.array([*np.multiply(at[f"{name}_solids"].value, sizes), at[f"{name}_water"].value])

    ore, water = at["ore"].value, at["sump_water"].value
    leaving = (at["product"].value, at["overflow_water"].value)
    assert leaving == pytest.approx((ore, water + ore * 15 / 85), rel=1e-9, abs=0)
    to_sump = parts("rod_product") + parts("ball_product") + np.eye(17)[16] * water
    assert to_sump == pytest.approx(parts("cyclone_feed"), rel=1e-9, abs=0)


@settings(max_examples=12)
@given(st.floats(63, 67), st.floats(46.5, 49.5), st.floats(0, 20), st.sampled_from(MODELS))
def test_it_starts_in_balance_and_stays_there(ore, water, hardness, model):
    rest = {"ore": ore, "sump_water": water, "hardness": hardness}
    levels = []
    for at in ports(circuit(4, "2min", rest=rest, hardness_model=model, samples=STREAMS)):
        assert_balanced(at)
        levels.append(at["sump_level"].value)
    assert levels == pytest.approx([levels[0]] * 3, rel=1e-9)


def test_after_a_step_it_heads_for_the_steady_state_that_is_computed_for_the_new_inputs():
    new = {"ore": 60, "sump_water": 52, "hardness": 10}
    _, *moved = record(circuit(700, "350min", {0: new}, max_step="10s"), "s", *BOTH)
    _, *computed = record(circuit(rest=new), "s", *BOTH)
    assert abs(moved[0][-1] - moved[0][0]) > 1
    assert np.array(moved)[:, -1] == pytest.approx(np.array(computed)[:, 0], abs=1e-3)


def test_the_default_step_is_within_1_percent_of_a_short_one_whatever_the_scan():
    steps = {0: {"ore": 60, "sump_water": 55, "hardness": 30}}
    fine = np.array(record(circuit(10, "1min", steps, max_step="500ms"), "s", *BOTH))[1:]
    for period, every in (("1min", 1), ("2500ms", 24)):
        ours = np.array(record(circuit(10, period, steps), "s", *BOTH))[1:, ::every]
        assert (np.abs(ours - fine).max(axis=1) < 0.01 * np.ptp(fine, axis=1)).all()


def test_an_instant_hardness_reaches_the_ball_mill_late():
    def coarse(**keys):
        return np.array(
            record(
                circuit(8, steps={0: {"hardness": 50}}, samples=["ball_product"], **keys),
                "s",
                "m.ball_product_5",
            )[1]
        )

    late, never = coarse(), coarse(hardness_delay="1h")
    assert np.flatnonzero(np.abs(late - never) > 1e-3)[0] in (70, 71), "6 min, and a minute of plug flow"


def test_a_carried_hardness_starts_more_gently_and_ends_as_an_instant_one():
    def size(**keys):
        return record(circuit(15, "15min", {0: {"hardness": 20}}, **keys), "s", "m.overflow_size")[1]

    instant, carried, blended = size(hardness_delay=0), *(size(hardness_model=one) for one in MODELS[1:])
    assert instant[1] < carried[1] < carried[0]
    assert instant[1] < blended[1] < blended[0]
    # A blend that is all of the second ore is that ore.
    keys = [{}, {"hardness_model": "carried"}, {"hardness_model": "two-ores", "second_ore": 20}]
    ends = [record(circuit(0.1, rest={"hardness": 20}, **one), "s", *BOTH)[1][0] for one in keys]
    assert ends == pytest.approx([ends[0]] * 3, rel=1e-9)


def test_a_conveyor_only_delays_the_ore():
    prompt, late = (
        record(circuit(5, steps={0: {"ore": 60}}, conveyor_delay=one), "s", *BOTH) for one in (0, "2min")
    )
    assert np.array(late)[1:, 20:] == pytest.approx(np.array(prompt)[1:, :-20], rel=1e-9)


@pytest.mark.parametrize(
    ("port", "step", "paths"),
    [
        ("ore", 66.4, [(-0.179, 4.18, 0), (0.161, 77.6, 0.62)]),
        ("sump_water", 48.79, [(0.337, 2.32, 0.18), (0.199, 80.1, 0.1)]),
        ("hardness", 1, [(-0.136, 17.6, 6), (0.0141, 82.3, 8)]),
    ],
)
def test_the_linear_model_is_table_5_5(port, step, paths):
    times, *ours = np.array(record(circuit(30, "45s", {0: {port: step}}, linear=True), "s", *BOTH))
    for output, rest, (gain, lag, delay) in zip(ours, (81.048, 0.95573), paths, strict=True):
        assert output == pytest.approx(
            rest - gain * np.expm1(-np.maximum(times / 60 - delay, 0) / lag), abs=1e-9
        )


def test_the_linear_model_is_bad_once_its_sump_would_have_run_over():
    *_, at = ports(circuit(60, "30min", {0: {"ore": 100}}, linear=True))
    assert (at["overflow_size"].quality, at["sump_level"].quality) == (GOOD, BAD)


def test_it_floods_runs_empty_and_recovers():
    steps = {0: {"sump_water": 200}, 10: {"ore": 0, "sump_water": 0}, 30: {"ore": 65.4, "sump_water": 60}}
    seen = [
        (
            round(at["sump_level"].value, 6),
            at["sump_full"].value,
            at["spill"].value > 100,
            at["sump_empty"].value,
            at["overflow_size"].quality,
        )
        for at in ports(circuit(50, "10min", steps))
    ]
    assert seen[1] == (2.43, True, True, False, GOOD)
    assert seen[3] == (pytest.approx(0.1, abs=0.02), False, False, True, BAD), (
        "with no product, there is no size"
    )
    assert seen[5][1:] == (False, False, False, GOOD)


wild = st.sampled_from([-1e99, -5, 0, 1e-300, 1e-9, 30, 100, 1e4, 1e99])


@settings(max_examples=30)
@given(
    st.lists(
        st.fixed_dictionaries(dict.fromkeys(["ore", "sump_water", "hardness"], wild)), min_size=3, max_size=3
    ),
    st.sampled_from(MODELS),
)
def test_no_input_gives_an_impossible_value(inputs, model):
    for at in ports(
        circuit(3, "30s", dict(enumerate(inputs)), hardness_model=model, samples=["ball_product"])
    ):
        usable = {
            name: one.value for name, one in at.items() if one.quality is not BAD and not one.port.settable
        }
        assert min(usable.values()) >= 0
        assert 0 < usable["sump_level"] <= 2.43 + 1e-9
        assert 1 - 1e-9 <= usable["pulp_density"] <= 2.4
        assert usable.get("overflow_size", 0) <= 100 + 1e-9


@pytest.mark.parametrize(("keys", "hardness"), [({}, 101), ({"hardness_model": "two-ores"}, -10)])
def test_a_hardness_that_it_cannot_have_makes_it_uncertain(keys, hardness):
    steps = {1: {"hardness": hardness}, 2: {"hardness": 0}}
    assert [at["sump_level"].quality for at in ports(circuit(2, "1min", steps, **keys))] == [
        GOOD,
        UNCERTAIN,
        GOOD,
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("rest: {ore: 90}", "rest: the sump would overflow"),
        ("rest: {ore: 40}", "rest: the sump would run empty"),
        ("linear: true, rest: {ore: 66}", "rest: the linear model has no use"),
        ("second_ore: 20", "only to hardness_model: two-ores"),
        ("hardness_model: carried, hardness_delay: 1min", "only to hardness_model: instant"),
        ("hardness_model: two-ores, second_ore: 0", "the same as the first"),
        ("hardness_model: two-ores, rest: {hardness: -5}", "give 0 to 50"),
        ("hardness_delay: 100d", "hardness_delay: a delay of"),
        ("samples: [overflow, overflow]", "named twice"),
        ("max_step: 1min", "max_step: 60.0 is out of range"),
    ],
)
def test_a_circuit_that_cannot_be_is_refused(keys, words):
    (error,) = errors_of(text_of(f"models: {{m: {{type: grinding-circuit, {keys}}}}}"))
    assert words in str(error)


def test_the_own_flowsheet_starts_where_linear_algebra_puts_it():
    sizes = np.array([2400, 1200, 600, 300, 150, 75, 37.5, 15])
    fresh = 50 * np.array([10, 25, 22, 14, 10, 7, 4, 8]) / 100
    down = np.subtract.outer(np.arange(8), np.arange(8))
    change = np.where(down > 0, 0.5 ** (0.65 * (down - 1)) - 0.5 ** (0.65 * down), 0) - np.eye(8)
    change[-1] -= change.sum(axis=0)
    change *= np.r_[(sizes[:-1] / 1000) ** 1.5, 0]
    water, solids = (60 + 9.13) / 0.752, 50
    for _ in range(100):  # only the total of the solids is not linear
        pressure = ((solids / 2.7 + water) / 32.42) ** 2 / (water / (water + solids)) ** 0.25
        power = np.exp(0.89 * sizes / 10 ** (2.87 + 0.0145 * pressure - 0.0202 * 60))
        over = 60 / water * (1 - (power - 1) / (power + np.exp(0.89) - 2))
        minutes = 60 * 20 / (solids / 2.7 + water - 60)
        pumped = np.linalg.solve(np.diag(over) - minutes * change, fresh)
        solids = pumped.sum()
    simulation = Simulation(load("own-flowsheet"), "more-ore")
    next(iter(simulation))
    size, product = (simulation.signals[name].value for name in ("circuit.size", "circuit.product"))
    assert (size, product) == pytest.approx((100 * (over * pumped)[5:].sum() / 50, 50), rel=1e-9)


def test_the_manuals_example_runs():
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/plants/flowsheets.md").read_text("utf-8"), re.S
    )
    assert "assert " in code
    exec(code, {})


@pytest.mark.parametrize(
    ("example", "change", "answer"),
    [
        ("grinding-circuit", "AIC1.sp: 83.48", "size > 81.1 and water > 50"),
        ("bench-2x2", "C1.sp: 55", "y1 > 50.1 and u1 > 55"),
    ],
)
def test_it_runs_through_the_instruments_in_real_time(processes, example, change, answer):
    """A slow machine misses scans, which only makes the loops answer later, and they have time to spare."""
    text = (ROOT / f"config/{example}.yaml").read_text(encoding="utf-8").split("scenarios:")[0]
    scenario = (
        f"{{duration: 3min, events: [{{at: 0s, set: {{{change}}}}}], expect: [{{eventually: {answer}}}]}}"
    )
    path = processes.folder / "plant.yaml"
    path.write_text(f"{text}scenarios: {{s: {scenario}}}\n", encoding="utf-8")
    process = processes.run("hil", path, "--scenario", "s", "--speed", 60)
    assert process.returncode == 0, process.log()
    assert "scenario s: passed" in process.out
