import json
import os
import pty
import xml.etree.ElementTree as xml

import pytest

from loopwright.plantfile import load
from support import read_csv, record


def test_examples_init_check_and_sim_in_a_row(processes):
    assert "karr-column" in json.loads(processes.run("examples", "--json").out)["examples"]
    assert processes.run("init", "heater", "mine").returncode == 0
    assert "ok (1 task" in processes.run("check", "mine/heater.yaml").out
    done = processes.run("sim", "mine/heater.yaml", "--csv", "out.csv")
    assert (done.returncode, done.out.count("passed")) == (0, 2)

    rows = read_csv(processes.folder / "out-step.csv")
    columns = [[float(row[name]) for row in rows] for name in ("time", "tank.out", "hot.active")]
    assert (next(iter(rows[0])), len(rows), rows[0]["TIC1.mode"]) == ("time", 3001, "auto")
    assert columns == record(load("heater"), "step", "tank.out", "hot.active")


def test_init_never_overwrites(processes):
    (processes.folder / "heater.yaml").write_text("mine")
    assert processes.run("init", "heater", ".").returncode == 1
    assert (processes.folder / "heater.yaml").read_text() == "mine"


def test_check_lists_each_error_by_file_and_line(processes):
    processes.file("blocks:\n  a: {type: calc, expr: b}\n  c: {type: clac}")
    done = processes.run("check", "plant.yaml")
    assert done.returncode == 2
    assert [line.split(" ")[0] for line in done.out.splitlines()] == ["plant.yaml:5:", "plant.yaml:6:", "2"]
    assert [
        problem["line"]
        for problem in json.loads(processes.run("check", "plant.yaml", "--json").out)["problems"]
    ] == [5, 6]


@pytest.mark.parametrize("command", ["sim", "hil"])
def test_a_failed_expectation_gives_status_1_and_a_junit_failure(processes, command):
    path = processes.file(
        "blocks: {v: {type: value, value: 1}}",
        "scenarios: {s: {duration: 1s, expect: [{always: v.out < 2}, {always: v.out < 1}]}}",
    )
    assert processes.run(command, path, "--scenario", "s", "--junit", "out.xml").returncode == 1
    suite = xml.parse(processes.folder / "out.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert suite.find("testcase[@name='always v.out < 1']/failure").get("message") == "at 0s: v.out = 1"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("sim heater --scenario stpe", "did you mean step?"),
        ("sim heater --csv nowhere/out.csv", "cannot write"),
        ("sim plant.yaml --duration 1s --csv plant.yaml", "is the plant file"),
        ("sim plant.yaml", "has no scenarios"),
        ("run plant.yaml", "no device declares X"),
        ("run missing.yaml", "no such file"),
        ("hil heater --duration 5", "has no unit"),
        ("hil heater --speed nan", "is not a speed"),
        ("init haeter .", "did you mean heater?"),
    ],
)
def test_bad_input_gives_status_2_and_the_cause(processes, monkeypatch, arguments, words):
    monkeypatch.setenv("COLUMNS", "200")
    path = processes.file("blocks: {v: {type: value, value: 1, out: X}}")
    done = processes.run(*arguments.split())
    assert (done.returncode, done.out) == (2, "")
    assert words in done.log()
    assert path.read_text().startswith("version")


def on_a_terminal(processes, *arguments):
    ours, theirs = pty.openpty()
    process = processes.start(
        *arguments, stderr=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "30"}
    )
    os.close(theirs)
    screen = b""
    with open(ours, "rb", buffering=0) as stream:
        try:
            while data := stream.read(65536):
                screen += data
        except OSError:  # how Linux says that the other side has closed
            pass
    assert process.wait(30) == 0
    return screen.decode(errors="replace"), process.stdout.read()


def test_the_demo_draws_the_loop_following_its_step(processes):
    screen, result = on_a_terminal(processes, "demo", "--duration", "8s", "--web", "0")
    for words in ("SIMULATED", "set HIC1.sp = 0.05", "measurement", "the operator page is at"):
        assert words in screen
    assert screen.rpartition("set point")[2].count("•") > 5  # in the last chart
    assert "safe values written" in result


def test_sim_shows_a_progress_bar_on_a_terminal(processes):
    assert "%" in on_a_terminal(processes, "sim", "heater", "--scenario", "step")[0]
