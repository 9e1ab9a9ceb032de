"""The `stress` command. No test here asks whether a built-in invariant holds: only the file's own are counted."""

import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from deployed import command
from loopwright.plantfile import Plant, load
from loopwright.simulation.stress.upsets import lay_upsets
from support import text_of
from virtual_runs import RUNNING, scenario_text

# The rack drops the valve if the PC is off for over 3 s, whatever the controller does.
VALVE = """
devices:
  rack: {type: modbus, link: 'tcp://127.0.0.1:%d', outputs: {V: {holding: 0, range: [0, 100], safe: 40}}}
habits: {rack: {fails_safe_after: 3s}, V: {fails_to: 77}}
invariants:
  held: {never: actual(V) == 77}
  in-range: {always: actual(V) <= 100}
scenarios: {s: {duration: 1min, events: [{at: 1s, set: {V: 30}}]}}
"""
SEARCH = ("stress", "plant.yaml", "--runs", 4, "--seed", 3, "--upsets", "crash", "--save", "found")
NO_DEVICE = "blocks: {N: {type: value, value: 1}}\nscenarios: {s: {duration: 1min}}"


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        yield server


def saved_files(folder):
    return {path.name: path.read_bytes() for path in (folder / "found").iterdir()}


@pytest.mark.parametrize(("form", "hash_seed"), [((), "1"), (("--json",), "2")])
def test_a_seed_gives_the_same_bytes_whatever_the_jobs_and_the_hash_seed(
    processes, listener, form, hash_seed
):
    """The second search is forked from a server that has another hash seed."""
    processes.file(VALVE % listener.getsockname()[1])
    first = processes.run(*SEARCH, *form, "--jobs", 1, env=os.environ | {"PYTHONHASHSEED": hash_seed})
    files = saved_files(processes.folder)
    shutil.rmtree(processes.folder / "found")
    second = processes.run(*SEARCH, *form, "--jobs", 3)
    assert "found/held-" in first.out
    assert (second.out, saved_files(processes.folder)) == (first.out, files)


def test_every_kind_of_upset_is_laid_in_the_same_way_under_another_hash_seed():
    script = """
import sys
from loopwright.plantfile import Plant
from loopwright.simulation.stress.upsets import lay_upsets
plant = Plant(sys.argv[1])
print([lay_upsets(plant, seed).events for seed in range(12)])
"""
    text = scenario_text(RUNNING)
    laid = [lay_upsets(Plant(text), seed).events for seed in range(12)]
    environment = os.environ | {"PYTHONHASHSEED": "3"}
    printed = subprocess.check_output([sys.executable, "-c", script, text], env=environment, text=True)
    assert printed == f"{laid}\n"
    assert {key for events in laid for event in events for key in event} >= {
        "set",
        "reload",
        "force",
        "crash",
    }


def test_a_failure_is_given_as_json_and_saved_as_a_small_file_that_fails_in_sim(processes, listener):
    processes.file(VALVE % listener.getsockname()[1])
    done = processes.run(*SEARCH, "--json")
    result = json.loads(done.out)
    assert (done.returncode, result["runs"], result["errors"]) == (1, 4, [])
    assert result["plant_hours"] == pytest.approx(4 / 60, abs=1e-6)
    assert "4 of 4 runs" in done.log()
    assert "in-range" not in done.out
    (failure,) = (one for one in result["failures"] if one["invariant"] == "held")
    assert failure["seed"] in range(3, 7)
    assert failure["file"] == f"found/held-{failure['seed']}.yaml"
    assert {key for event in failure["events"] for key in event} == {"at", "crash"}
    assert len(failure["events"]) <= 2

    saved = load(processes.folder / failure["file"])
    assert saved.document["scenarios"]["found"]["events"] == failure["events"]
    assert saved.scenarios["found"].duration <= 10
    played = command("sim", processes.folder / failure["file"], "--json")
    (check,) = json.loads(played.stdout)["scenarios"]["found"]["checks"]
    assert (played.exit_code, check["name"], check["status"]) == (1, "invariant held", "failed")
    assert check["detail"] == f"at {failure['time']:g}s: {failure['text']}"


def test_no_upset_reaches_the_real_link_or_the_state_directory(processes, listener):
    """The device and the broker are this test's listener. The file has no invariant, to spare the shrinking."""
    port = listener.getsockname()[1]
    services = f"services: {{mqtt: {{broker: 'mqtt://127.0.0.1:{port}'}}}}"
    processes.file((VALVE % port).split("habits")[0], services, "scenarios: {s: {duration: 1min}}")
    (scratch := processes.folder / "scratch").mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", str(scratch))
        patch.setenv("HOME", str(processes.folder / "home"))
        result = json.loads(processes.run("stress", "plant.yaml", "--runs", 3, "--json", env=os.environ).out)
    assert (result["runs"], result["errors"]) == (3, [])
    with pytest.raises(BlockingIOError):
        listener.accept()
    assert not Path(os.environ["XDG_STATE_HOME"]).exists()
    assert {path.name for path in processes.folder.rglob("*")} == {"plant.yaml", "scratch", "stderr-0.txt"}


def test_it_exits_0_when_nothing_breaks(processes):
    processes.file(NO_DEVICE, "invariants: {known: {always: good(N.out)}}")
    done = processes.run("stress", "plant.yaml", "--runs", 2, "--upsets", "overrun", "--save", "found")
    assert (done.returncode, done.out) == (0, "2 runs, 0.03 plant hours: no invariant was broken\n")
    assert saved_files(processes.folder) == {}


def test_a_saved_file_never_replaces_another_text(processes):
    processes.file(NO_DEVICE, "invariants: {zero: {always: N.out == 0}}")
    (processes.folder / "found").mkdir()
    (processes.folder / "found/zero-0.yaml").write_text("mine")
    done = processes.run("stress", "plant.yaml", "--runs", 1, "--upsets", "overrun", "--save", "found")
    assert "It needs no event at all." in done.out
    assert "loopwright sim found/zero-0-2.yaml" in done.out
    assert saved_files(processes.folder)["zero-0.yaml"] == b"mine"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--upsets", "crash,stopp"), "'stopp' is no kind of upset; did you mean stop?"),
        (("--upsets", ""), "'' is no kind of upset"),
        (("--upsets", "outage"), "has no device or tag for outage; choose from stop, crash"),
        (("--scenario", "night"), "has no scenario night"),
        (("--save", "plant.yaml/found"), "--save: cannot write in plant.yaml/found"),
        (("--runs", 0), "--runs"),
        (("--seed", -1), "--seed"),
        (("--jobs", 0), "--jobs"),
    ],
)
def test_a_bad_option_is_named_before_any_run(tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    Path("plant.yaml").write_text(text_of(NO_DEVICE))
    result = command("stress", "plant.yaml", *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


def test_a_bad_plant_file_is_named_with_its_line(tmp_path):
    (file := tmp_path / "plant.yaml").write_text(text_of(NO_DEVICE, "invariants: {a: {never: M.out > 1}}"))
    result = command("stress", file)
    assert result.exit_code == 2
    assert "plant.yaml:6: invariants.a.never" in result.stderr
