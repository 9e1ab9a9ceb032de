import math
import re
import subprocess
import sys

import numpy as np
import pytest

from loopwright.core import EquationModel, Variable, Variables
from loopwright.engine import Simulation
from loopwright.plantfile import Plant, PlantFileError
from support import BAD, GOOD, ROOT, errors_of, flow, plant_of, record, text_of


def parts(keys, duration=1, events=()):
    scenario = {"duration": f"{duration}s", "events": [{"at": f"{at}s", "set": one} for at, one in events]}
    return f"models: {{m: {flow({'type': 'equations'} | keys)}}}", f"scenarios: {{s: {flow(scenario)}}}"


def plant(keys, duration=1, period=None, events=(), types=None):
    tasks = f"{{main: {{period: {period or duration}s}}}}"
    return plant_of(*parts(keys, duration, events), tasks=tasks, types=types)


def states(**each):
    return {"states": {name: dict(zip(("initial", "derivative", "limits"), one, strict=False)) for name, one in each.items()}}  # fmt: skip


def unknowns(**each):
    return {"unknowns": {name: dict(zip(("guess", "residual", "limits"), one, strict=False)) for name, one in each.items()}}  # fmt: skip


def readings(plant, name):
    """None where it is bad."""
    simulation = Simulation(plant, "s")
    signal = simulation.signals[name]
    values = [signal.value if signal.quality is GOOD else None for _ in simulation]
    assert simulation.finish().status == "passed"
    return values


def failure(plant):
    verdict = Simulation(plant, "s").finish()
    assert verdict.status == "failed"
    return str(verdict.checks)


@pytest.mark.parametrize("period", [0.1, 20])
def test_a_nonlinear_state_and_an_oscillator_follow_their_closed_forms_at_any_step(period):
    keys = states(x=(0.01, "x * (1 - x)"), a=(1, "b"), b=(0, "-a")) | {"per": "2s"}
    time, x, a = np.array(record(plant(keys, 20, period), "s", "m.x", "m.a"))
    assert x == pytest.approx(1 / (1 + 99 * np.exp(-time / 2)), abs=1e-6)
    assert a == pytest.approx(np.cos(time / 2), abs=1e-6)


@pytest.mark.parametrize("period", [2, 40])
def test_robertsons_stiff_kinetics(period):
    """The values at t = 40 are the well-known ones of this test problem (Robertson, 1966)."""
    keys = states(a=(1, "back - 0.04 * a"), b=(0, "0.04 * a - back - on_"), c=(0, "on_"))
    keys["outputs"] = {"back": "1e4 * b * c", "on_": "3e7 * b * b"}
    _, *columns = record(plant(keys, 40, period), "s", "m.a", "m.b", "m.c")
    assert [one[-1] for one in columns] == pytest.approx([0.7158271, 9.185535e-6, 0.2841637], rel=1e-6)


def test_a_lag_of_a_femtosecond_beside_one_of_a_second():
    keys = states(slow=(1, "-slow"), fast=(1, "(slow - fast) * 1e15"))
    assert readings(plant(keys, 3, 1), "m.fast") == pytest.approx(np.exp([0, -1, -2, -3]), rel=1e-6)


def test_a_tank_drains_to_its_floor_and_fills_to_its_brim_without_winding_up():
    keys = states(level=(1, "inflow - sqrt(level)", [0, 2])) | {"inputs": {"inflow": 0}}
    level = readings(plant(keys, 8, 1, [(3, {"m.inflow": 10}), (6, {"m.inflow": 0})]), "m.level")
    assert level == pytest.approx([1, 0.25, 0, 0, 2, 2, 2, (2**0.5 - 0.5) ** 2, (2**0.5 - 1) ** 2], abs=1e-6)


def test_unknowns_are_solved_together_at_every_point_of_the_integration():
    keys = states(x=(1, "-u")) | unknowns(u=(3, "u + w - x - x * x"), w=(2, "w - square"))
    keys["outputs"] = {"square": "same * same", "same": "u"}  # so u = x
    assert readings(plant(keys, 2, 1), "m.u") == pytest.approx(np.exp([0, -1, -2]), rel=1e-7)


def test_a_flow_follows_its_pressure_drop_through_zero():
    keys = unknowns(q=(1, "q * abs(q) - dp")) | {"inputs": {"dp": 4}}
    events = [(1, {"m.dp": 0}), (2, {"m.dp": -9}), (3, {"m.dp": 1e6})]
    assert readings(plant(keys, 3, 1, events), "m.q") == pytest.approx([2, 0, -3, 1000], abs=1e-6)


def test_limits_choose_the_root_of_a_titration_over_twelve_decades():
    keys = unknowns(h=(1e-7, "h - 1e-14 / h - acid", [1e-15, 10]))
    keys |= {"inputs": {"acid": 0.1}, "outputs": {"ph": "-log10(h)"}}
    events = [(1, {"m.acid": -0.1}), (2, {"m.acid": 0}), (3, {"m.acid": -1e-3})]
    assert readings(plant(keys, 3, 1, events), "m.ph") == pytest.approx([1, 13, 7, 11], abs=1e-6)


@pytest.mark.parametrize(
    "residual",
    ["u * u + 1", "1e-30 * (u * u + 1)", "1 / (u - 0.3)", "1 if u > 0.3 else -1", "u + (1 if u > 0 else -1)", "1e9 if u > 1 else 1", "exp(-u)", "0 * u", "sqrt(-1 - u * u)"],
)  # fmt: skip
@pytest.mark.parametrize("limits", [None, [-5, 5]])
def test_what_is_no_root_is_never_given_as_one(residual, limits):
    keys = unknowns(u=(1, residual, limits)) | {"outputs": {"y": "max(u, 0)"}}
    assert readings(plant(keys), "m.y") == [None, None]


def test_an_unknown_is_bad_only_while_it_has_no_solution():
    keys = unknowns(u=(1, "u * u - k", [0, 100])) | {"inputs": {"k": 4}}
    assert readings(plant(keys, 2, 1, [(1, {"m.k": -1}), (2, {"m.k": 9})]), "m.u") == pytest.approx(
        [2, None, 3]
    )


def test_a_division_by_zero_spoils_only_the_outputs_that_depend_on_it():
    keys = states(x=(0, 1)) | {"inputs": {"k": 0}}
    keys["outputs"] = {"ratio": "x / k", "most": "max(0, ratio)", "guarded": "ratio if good(ratio) else -1"}
    both = plant(keys, 2, 1, [(2, {"m.k": 4})])
    assert readings(both, "m.most") == pytest.approx([None, None, 0.5])
    assert readings(both, "m.guarded") == pytest.approx([-1, -1, 0.5])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (states(x=(0, "1 / x")), "derivative of x has no finite value at x = 0"),
        (
            states(x=(1, "y")) | {"outputs": {"y": "1 / (x - 1)"}},
            "derivative of x has no finite value at y = bad",
        ),
        (states(x=(1, "-1 - sqrt(x)")), "limits on a state"),
        (states(x=(1, "x * x")) | {"tolerance": 1e-4}, "grows without bound"),
        (states(x=(1, "-1 / x")) | {"tolerance": 1e-4}, "m failed at 0s"),
        (states(x=(1, "-1 if x > 0 else 1")), "smooth any switch|faster than can be followed"),
        (states(x=(1, "1e6 * y"), y=(0, "-1e6 * x")), "evaluations"),
        (states(x=(1, "u")) | unknowns(u=(1, "u * u + x")), "no solution was found for u at x = 1"),
    ],
)
def test_equations_that_cannot_be_followed_end_the_run_with_the_cause(keys, words, monkeypatch):
    monkeypatch.setattr("loopwright.core.equations.MOST_EVALUATIONS", 6000)  # only to be quick
    message = failure(plant(keys, 3))
    assert "model m failed at 0s" in message
    assert re.search(words, message), message


@pytest.mark.parametrize(
    ("keys", "place", "words"),
    [
        (states(level=(1, "-levl")), "states.level.derivative", "did you mean level?"),
        (states(x=(1, "TIC1.out")), "states.x.derivative", "comes in through inputs and ports"),
        (states(x=(1, "previous(x)")), "states.x.derivative", "use a state"),
        (states(x=(1, "x == 'auto'")), "states.x.derivative", "not a word"),
        (states(x=(1, "x ^ 2")), "states.x.derivative", "write ** for a power"),
        (states(x=(3, "1", [0, 2])), "states.x.limits", "it starts at 3"),
        (states(x=(1, "1")) | {"inputs": {"x": 1}}, "states.x", "one of the inputs too"),
        (states(x=(1, "1")) | {"inputs": {"in": 1}}, "inputs.in", "reserved word"),
        (states(x=(1, "1")) | {"per": 60}, "per", "has no unit"),
        ({"outputs": {"a": "b", "b": "a", "c": "1"}}, "outputs.a", "a -> b -> a"),
        (unknowns(u=(1, "u - 1"), w=(1, "u - 2")), "unknowns.w", "no residual depends on w"),
        ({"inputs": {"k": 1}}, "m", "computes nothing"),
    ],
)
def test_a_slip_in_the_file_is_one_error_with_its_place(keys, place, words):
    (error,) = errors_of(text_of(*parts(keys)))
    assert f"{place}: " in error.message
    assert words in error.message


def test_a_time_constant_makes_it_pass_its_values_on_within_a_scan():
    def error(**keys):
        first = {"type": "equations"} | states(x=(1, "-x")) | keys
        second = {"type": "equations", "inputs": {"u": 1}, "ports": {"u": "a.x"}} | states(x=(0, "u"))
        both = plant_of(f"models: {flow({'a': first, 'b': second})}", "scenarios: {s: {duration: 1s}}")
        return abs(readings(both, "b.x")[-1] - (1 - math.exp(-1)))

    assert error(time_constant="1s") < 1e-3 < error()


def own(derivatives, results=lambda v: {"y": v.x}, **variables):
    class Own(EquationModel):
        @classmethod
        def variables(cls, config):
            inputs = {"u": Variable(1, limits=(0, 2))}
            return Variables(**{"inputs": inputs, "states": {"x": 1}, "outputs": ["y"]} | variables)

        def outputs(self, v):
            return results(v)

        def derivatives(self, v):
            return derivatives(v)

    return plant({"type": "own"}, 2, 1, [(1, {"m.u": 50})], {"own": Own})


def test_a_class_has_its_inputs_clamped_and_its_own_unit_of_time():
    assert readings(own(lambda v: {"x": v.u}, per=0.5), "m.y") == pytest.approx([1, 3, 7])


@pytest.mark.parametrize("value", [math.nan, math.inf, (-1) ** 0.5, np.float64(1e200)])
def test_an_output_of_a_class_that_is_no_real_number_is_bad(value):
    simulation = Simulation(own(lambda v: {"x": 1}, lambda v: {"y": value}), "s")
    assert simulation.finish().status == "passed"
    assert [simulation.signals[name].quality for name in ("m.x", "m.y")] == [GOOD, BAD]


@pytest.mark.parametrize(
    ("derivatives", "words"),
    [
        (lambda v: {"x": v.level}, r"no attribute .*level.* at test_equations.py:\d+"),
        (lambda v: {"x": 1 / (v.u - 1)}, r"ZeroDivisionError.* at test_equations.py:\d+, with u = 1, x = 1"),
        (lambda v: {"x": np.sqrt(-v.x)}, "derivative of x has no finite value"),
        (lambda v: {"z": 1}, "derivatives must give a dict with a number for each of x"),
        (lambda v: {"x": 1, "z": 1}, "must give a dict"),
        (lambda v: {"x": None}, "must give a dict"),
        (lambda v: {"x": np.ones(2)}, "must give a dict"),
        (lambda v: [1], "must give a dict"),
        (lambda v: None, "must give a dict"),
    ],
)
def test_a_slip_in_a_class_ends_the_run_with_its_place(derivatives, words):
    assert re.search(words, failure(own(derivatives)))


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"unknowns": {"x": 1}}, "use each name once"),
        ({"states": {"x": math.nan}}, "x starts at nan"),
        ({"per": 0}, "per is 0"),
        ({"states": ["x"]}, "states must give each name a starting value"),
        ({"outputs": "flow"}, "outputs must be a list"),
        ({"outputs": {"y": Variable(limits=(5, 0))}}, "give the lower one first"),
    ],
)
def test_a_slip_in_the_variables_of_a_class_is_found_at_load(variables, words):
    with pytest.raises(PlantFileError, match=rf"test\.yaml:4: models\.m: .*{words}"):
        own(dict, **variables)


def test_building_a_controller_does_not_import_scipy():
    code = (
        "import sys; from loopwright.plantfile import load; from loopwright.engine.scan.controller import Controller\n"
        "for name in ('stirred-tank', 'gas-absorber'): Controller(load(name))\n"
        "sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_example_in_the_manual_passes():
    (text,) = re.findall(
        r"```yaml\n(.*?)```", (ROOT / "docs/plants/own.md").read_text(encoding="utf-8"), re.DOTALL
    )
    verdict = Simulation(Plant(f"version: 1\nname: own\n{text}"), "fill").finish()
    assert (verdict.status, bool(verdict.checks)) == ("passed", True)
