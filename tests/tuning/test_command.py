"""`tune` and the warning of `check`, as a user meets them."""

import json
import re
import shlex
import typing

import numpy as np
import pytest
from typer.testing import CliRunner

from loopwright.analysis.tuning.given import typed
from loopwright.analysis.tuning.methods import METHODS
from loopwright.cli.app import app
from loopwright.cli.tune import Method
from loopwright.engine import Simulation
from loopwright.plantfile import Plant
from support import ROOT, flow, plant_of, record, text_of

TANK = "{gain: -0.8, lags: [20s, 1s], delay: 9.5s}"
HEATER = (ROOT / "config/heater.yaml").read_text(encoding="utf-8")


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def tuned(*arguments):
    done = run("tune", *arguments)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout) if "--json" in arguments else done.stdout


def test_the_command_offers_every_method():
    assert typing.get_args(Method) == METHODS


@pytest.mark.parametrize("method", METHODS)
def test_all_that_it_prints_can_be_pasted_and_controls_the_plant(method):
    printed = tuned("--model", TANK, "--period", "1s", "--method", method)
    plant = plant_of(
        printed,
        f"models: {{m: {{type: transfer-function, {TANK[1:-1]}, ports: {{in: OUT, out: PV}}}}}}",
        "scenarios: {s: {duration: 8min, events: [{at: 0s, set: {loop.mode: auto, loop.sp: 1}}], expect: [{after: 7min, always: abs(PV - 1) < 0.01}]}}",
    )
    assert Simulation(plant, "s").finish().status == "passed"


@pytest.mark.parametrize(
    "model", ["{gain: 2}", "{gain: 1e-7, resonances: [{time: 3s, damping: 0.4}], leads: [-1s]}"]
)
def test_a_model_is_printed_as_it_was_given(model):
    printed = tuned("--model", model, "--period", "1s", "--method", "imc", "--lambda", "9s")
    plant = plant_of(printed, "models: {m: {type: constant, value: 0, ports: {out: PV}}}")
    assert plant.layout.entries["loop"].config.model == typed(model)[0][0]


def test_a_files_loop_keeps_its_other_keys_and_is_compared_with_its_present_tuning(tmp_path):
    path = tmp_path / "plant.yaml"
    path.write_text(HEATER.replace("    kp: 2", "    label: 'no: #1'\n    track: {when: 'TT1 > 150', value: 0}\n    kp: 2"))  # fmt: skip
    printed = tuned(path)
    plant = Plant(re.sub(r"blocks:.*?(?=  margin:)", printed, HEATER, flags=re.DOTALL))
    config = plant.layout.entries["TIC1"].config
    assert (config.label, config.limits, config.sp, config.track.value) == ("no: #1", (0, 100), 50, 0)
    assert Simulation(plant, "step").finish().status == "passed"
    result = tuned(path, "--json")
    assert result["present"]["figures"]["load_iae"] == pytest.approx(30 / 2, rel=0.01)  # ti / kp
    assert result["figures"]["load_iae"] < 7


def test_the_comparison_leaves_out_what_cannot_work_and_says_why(tmp_path):
    (fit := tmp_path / "fit.json").write_text('{"model": {"gain": 0.05, "integrator": true, "lags": [], "delay": 12.0}, "warnings": ["poor fit"]}')  # fmt: skip
    done = run("tune", "--model-file", fit, "--period", "1s", "--compare", "--json")
    rows = json.loads(done.stdout)["comparison"]
    assert "poor fit" in done.stderr
    refused = {method: row["refused"] for method, row in rows.items() if "block" not in row}
    assert list(refused) == ["dahlin", "smith", "min-variance"]
    assert all("use type: imc" in reason for reason in refused.values())
    assert "well over 1.5" in rows["ziegler-nichols"]["notes"][0]
    assert rows["optimal"]["figures"]["ms"] <= 1.5 < rows["optimal"]["with_error"]["ms"]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("width", "words"), [(0.5, None), (8, "has an Ms of"), (30, "is unstable")])
def test_a_tuning_that_cannot_stand_the_fits_uncertainty_is_warned_of(tmp_path, sign, width, words):
    model = {"gain": 0.7 * sign, "lags": [141, 20], "delay": 0}
    fit = tmp_path / "fit.json"
    fit.write_text(json.dumps({"model": model, "uncertainty": {"gain": 0.02, "delay": width}}))
    done = run("tune", "--model-file", fit, "--period", "1s", "--json")
    result = json.loads(done.stdout)
    if words is None:
        assert (result["warnings"], done.stderr) == ([], "")
        return
    (warning,) = result["warnings"]
    assert words in warning
    assert warning in done.stderr
    assert f"# warning: {warning}" in tuned("--model-file", fit, "--period", "1s")
    assert (width > result["figures"]["delay_margin"]) == (words == "is unstable")
    safer = tuned("--model", shlex.split(warning.partition("--model")[2])[0], "--period", "1s", "--json")
    assert safer["model"]["gain"] == 0.72 * sign
    assert safer["model"]["delay"] == f"{width}s"
    assert safer["block"]["kp"] < result["block"]["kp"]


def test_a_block_that_a_model_error_makes_unstable_is_warned_of():
    asked = "--model", "{gain: 1, lags: [100s], delay: 20s}", "--period", "1s", "--method", "imc", "--json"
    assert "unstable if the gain and the dead time" in run("tune", *asked, "--lambda", "1s").stderr
    assert run("tune", *asked, "--lambda", "20s").stderr == ""


def test_a_files_loop_is_tried_on_the_fits_uncertainty_too(tmp_path):
    fit = tmp_path / "fit.json"
    fit.write_text('{"model": {"gain": 1, "lags": [0.3], "delay": 0}, "uncertainty": {"delay": 20}}')
    assert "is unstable" in tuned("heater", "--model-file", fit, "--json")["warnings"][0]


@pytest.mark.parametrize("given", ["3", '{"delay": -1}', '{"gain": NaN}', '{"delay": "1s"}'])
def test_an_uncertainty_that_is_no_number_is_refused(tmp_path, given):
    (fit := tmp_path / "fit.json").write_text(f'{{"model": {{"gain": 1}}, "uncertainty": {given}}}')
    done = run("tune", "--model-file", fit, "--period", "1s")
    assert (done.exit_code, "uncertainty: expected numbers" in done.stderr) == (2, True)


def test_several_loops_are_paired_and_decoupled(tmp_path):
    gains, lags = [[-18.9, 12.8], [-19.4, 6.6]], [[21, 16.7], [14.4, 10.9]]
    paths = [[{"gain": gains[n][m], "lags": [lags[n][m]], "delay": [[3, 1], [3, 7]][n][m]} for m in (0, 1)] for n in (0, 1)]  # fmt: skip
    for n, row in enumerate(paths):
        inputs = [{"name": name, "model": one} for name, one in zip(("steam", "reflux"), row, strict=True)]
        (tmp_path / f"{n}.json").write_text(json.dumps({"model": row[0], "inputs": inputs}))
    fits = ("--model-file", tmp_path / "0.json", "--model-file", tmp_path / "1.json", "--period", "500ms")
    assert tuned(*fits, "--json")["pairing"] == {"PV1": "OUT2", "PV2": "OUT1"}

    model = [[one | {"lags": [f"{one['lags'][0]}s"], "delay": f"{one['delay']}s"} for one in row] for row in paths]  # fmt: skip
    plant = plant_of(
        tuned(*fits),
        f"models: {{m: {{type: transfer-matrix, model: {flow(model)}, ports: {{in1: OUT1, in2: OUT2, out1: PV1, out2: PV2}}}}}}",
        "scenarios: {s: {duration: 5min, events: [{at: 0s, set: {loop1.mode: auto, loop2.mode: auto}}, {at: 2s, set: {loop1.sp: 1}}]}}",
        tasks="{main: {period: 500ms}}",
    )
    _, top, bottom = record(plant, "s", "PV1", "PV2")
    assert top[-1] == pytest.approx(1, abs=0.005)
    assert max(map(abs, bottom)) < 0.01


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("", 2, "there is no model"),
        ("--model '{gain: 1}'", 2, "as in --period 1s"),
        ("--model '{gain: 1, tau: 4s}' --period 1s", 2, "lags"),
        ("--model '{gain: 1, lags: [4]}' --period 1s", 2, "lags[0]: the duration 4 has no unit"),
        ("--model '[[{gain: 1}, {gain: 2}]]' --period 1s", 2, "as many inputs"),
        ("--model '{gain: 0}' --period 1s", 1, "cannot be controlled"),
        ("--model '{gain: 1, delay: 1h}' --period 10ms", 1, "a task of 200ms or more"),
        ("--model '[[{gain: 1}, {gain: 2}], [{gain: 2}, {gain: 4}]]' --period 1s", 1, "apart from one another"),
        ("--model '{gain: 1}' --period 1s --pv 'TT 1'", 2, "cannot be a name"),
        ("--model-file README.md --period 1s", 2, "README.md:1: this is not JSON"),
        ("heater --lambda 5s", 2, "optimal has no lambda"),
        ("heater --loop TIC", 2, "did you mean TIC1"),
        ("cascade", 2, "name one with --loop"),
        ("cascade --loop TIC1", 2, "give it with --model-file"),
    ],
)  # fmt: skip
def test_what_cannot_be_tuned_is_explained(arguments, status, words, monkeypatch):
    monkeypatch.chdir(ROOT)
    done = run("tune", *shlex.split(arguments))
    assert (done.exit_code, done.stdout) == (status, "")
    assert words in done.stderr


def warnings_of(tmp_path, text):
    (tmp_path / "plant.yaml").write_text(text)
    done = run("check", tmp_path / "plant.yaml", "--json")
    assert done.exit_code == 0
    return [(one["line"], one["message"]) for one in json.loads(done.stdout)["problems"]]


def grows(text, name):
    swings = abs(np.diff(record(Plant(text), "s", name)[1]))
    return swings[-100:].max() > swings[100:200].max()


@pytest.mark.parametrize(("kp", "unstable"), [(4.05, False), (4.12, True)])
def test_check_warns_just_where_a_slow_loop_grows_in_simulation(tmp_path, kp, unstable):
    text = text_of(
        f"blocks: {{L: {{type: pid, task: slow, pv: y, out: u, sp: 1, mode: auto, action: reverse, kp: {kp}, ti: 20s}}}}",
        "models: {m: {type: transfer-function, gain: 1, lags: [10s], delay: 2.7s, ports: {in: u, out: y}}}",
        "scenarios: {s: {duration: 10min}}",
        tasks="{fast: {period: 1s}, slow: {period: 4s}}",
    )
    assert grows(text, "y") == unstable
    found = warnings_of(tmp_path, text)
    assert [(line, "unstable on the model m at a period of 4s" in words) for line, words in found] == [(4, True)] * unstable  # fmt: skip


def test_check_names_a_wrong_action(tmp_path):
    ((_, message),) = warnings_of(tmp_path, HEATER.replace("action: reverse", "action: direct"))
    assert "acts the wrong way" in message


def test_check_tries_a_model_based_loop_on_its_own_model_if_the_file_has_none(tmp_path):
    block = "blocks: {y: {type: value, value: 0}, L: {type: smith, pv: y.out, model: {gain: 1, lags: [5s], delay: 9s}, kp: KP}}"
    assert warnings_of(tmp_path, text_of(block.replace("KP", "9.9"))) == []  # the limit is coth(1 / 10)
    assert "unstable on its own model" in warnings_of(tmp_path, text_of(block.replace("KP", "10.1")))[0][1]


@pytest.mark.parametrize(("cross", "unstable"), [(0.7, False), (1.1, True)])
def test_check_warns_of_loops_that_are_unstable_only_together(tmp_path, cross, unstable):
    own, other = ({"gain": gain, "lags": ["5s"], "delay": "1s"} for gain in (1, cross))
    loop = {"type": "pid", "sp": 1, "mode": "auto", "action": "reverse", "kp": 1, "ti": "5s"}
    text = text_of(
        f"blocks: {flow({'A': loop | {'pv': 'y1', 'out': 'u1'}, 'B': loop | {'pv': 'y2', 'out': 'u2', 'sp': 0}})}",
        f"models: {{m: {{type: transfer-matrix, model: {flow([[own, other], [other, own]])}, ports: {{in1: u1, in2: u2, out1: y1, out2: y2}}}}}}",
        "scenarios: {s: {duration: 5min}}",
    )  # fmt: skip
    assert grows(text, "y1") == unstable
    assert ["but not together" in words for _, words in warnings_of(tmp_path, text)] == [True] * unstable
