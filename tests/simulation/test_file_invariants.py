"""`actual()`, a plant file's `invariants`, and the errors for the keys of upsets and habits."""

import json

import pytest
from pyModbusTCP.client import ModbusClient

from deployed import command
from loopwright.simulation.scan_only import ScanOnly
from loopwright.simulation.whole_runtime import WholeRuntime
from support import errors_of, plant_of, text_of, until
from virtual_runs import PUMP_AND_VALVE, RUNNING, Run, scenario_text

both_paths = pytest.mark.parametrize("side", [ScanOnly, WholeRuntime])


@both_paths
def test_actual_is_what_the_plant_has_whatever_the_controller_believes(side):
    events = ("{at: 0s, fault: {LT: {offset: 3}, V: {stiction: 50}}}", RUNNING)
    run = Run(
        *events, side=side, expect=[{"after": "1s", "always": "V - actual(V) == 40 and LT - actual(LT) == 3"}]
    )
    assert run.failures == {}
    assert len(run.verdict.checks) == 1


@both_paths
@pytest.mark.parametrize(
    ("invariant", "detail"),
    [
        (
            "{never: actual(PUMP) and V > 30}",
            'at 1s: "actual(PUMP) and V > 30" is true: actual(PUMP) = true, V = 40',
        ),
        ("{always: V < 30, for: 3s}", 'at 5s: "V < 30" is false, and the breach began at 1s: V = 40'),
        ("{always: V < 30, for: 4s}", None),
        ("{always: LT < 1000}", 'at 9s: "LT < 1000" is bad: LT is bad'),
    ],
)
def test_an_invariant_is_reported_with_its_time_and_values(side, invariant, detail):
    events = (RUNNING, "{at: 6s, set: {L.out: 0}}", "{at: 9s, fault: {LT: {broken: true}}}")
    run = Run(*events, side=side, more=f"invariants: {{mine: {invariant}}}")
    assert run.failures == ({"invariant mine": detail} if detail else {})


def test_the_controllers_signals_are_not_judged_while_it_is_down_and_the_plants_are():
    down = {"after": "6s", "before": "9s"}
    run = Run(
        RUNNING,
        "{at: 5s, stop: 5s}",
        more="invariants: {own: {always: L.sp == 50}, plant: {never: actual(V) == 5}}",
        expect=[{"always": "L.sp == 50"}, down | {"always": "P.out"}, down | {"always": "actual(PUMP)"}],
    )
    assert list(run.failures) == ["after 6s, before 9s, always actual(PUMP)", "invariant plant"]
    assert run.verdict.checks[1].detail == "not judged: the controller was not running"


def test_hil_plays_a_power_cycle_and_judges_the_invariants(processes):
    more = "invariants: {fed: {never: actual(LT) > 20 and actual(V) < 1}, low: {always: actual(V) < 50}}"
    text = scenario_text(RUNNING, "{at: 8s, power_cycle: {rack: 5s}}", more=more)
    (file := processes.folder / "p.yaml").write_text(text)
    hil = processes.run("hil", file, "--scenario", "s", "--speed", 20, "--json")
    checks = {one["name"]: one for one in json.loads(hil.out)["scenarios"]["s"]["checks"]}
    assert (hil.returncode, checks["invariant low"]["status"]) == (1, "passed")
    assert checks["invariant fed"]["detail"].endswith("actual(V) = 0")


def test_hil_refuses_an_upset_of_the_pc(tmp_path):
    (file := tmp_path / "p.yaml").write_text(scenario_text("{at: 1s, crash: 1s}"))
    result = command("hil", file, "--scenario", "s")
    assert result.exit_code == 2
    assert "has crash, which needs a virtual PC; play it with loopwright sim" in result.stderr


def test_plant_serves_the_habits(processes):
    file = processes.file(PUMP_AND_VALVE, "habits: {rack: {fails_safe_after: 1s}, PUMP: {fails_to: true}}")
    plant = processes.start("plant", file, "--port", 0, "--speed", 100, "--json")
    port = int(json.loads(plant.stdout.readline())["devices"]["rack"]["link"].rpartition(":")[2])
    client = ModbusClient("127.0.0.1", port, timeout=10)
    assert client.write_single_coil(0, False)
    until(lambda: client.read_coils(0) == [True])
    client.close()


def test_a_block_may_still_be_called_actual():
    assert plant_of("blocks: {actual: {type: value, value: 1}, B: {type: calc, expr: actual.out + 1}}").name


@pytest.mark.parametrize(
    ("part", "words"),
    [
        ("alarms: {a: {when: actual(V) > 1}}", "actual() is for expectations, measures and invariants"),
        ("interlocks: {i: {when: actual(PUMP), outputs: {V: 0}}}", "the controller cannot know actual(PUMP)"),
        ("invariants: {a: {never: actual(VV) > 1}}", "invariants.a.never: unknown signal VV"),
        ("invariants: {a: {never: actual(L.out) > 1}}", "actual() takes the name of one tag"),
        ("invariants: {a: {never: previous(actual(V)) > 1}}", "previous()"),
        ("invariants: {a: {for: 1s}}", "give either always or never"),
        ("invariants: {a: {never: PUMP, for: soon}}", "invariants.a.for"),
        ("invariants: {stops-hold: {never: PUMP}}", "a built-in invariant has this name"),
        ("habits: {rak: {shows_after: 1s}}", "habits.rak: this is no device or output"),
        ("habits: {rack: {rounds_to: 1}}", "rack cannot have this habit"),
        (
            "habits: {PUMP: {clamps_to: [0, 1]}}",
            "PUMP cannot have this habit; it can have fails_to, readback",
        ),
        ("habits: {V: {fails_to: 3}}", "give rack the habit fails_safe_after"),
        ("habits: {rack: {fails_safe_after: 1s}, V: {fails_to: 300}}", "habits.V.fails_to"),
        ("habits: {V: {rounds_to: 0}}", "habits.V.rounds_to"),
    ],
)
def test_a_bad_invariant_or_habit_is_named(part, words):
    (error,) = errors_of(text_of(PUMP_AND_VALVE, part))
    assert words in error.message


@pytest.mark.parametrize(
    ("upset", "words"),
    [
        ("stop: 0s", "events[0].stop"),
        ("crash: true", "events[0].crash"),
        ("stop: 1s, crash: 1s", "it cannot come at once with stop"),
        ("reload: 3", "expected a file, or edits"),
        ("disk: {}", "give either full or slow"),
        ("outage: {LT: 1s}", "outage.LT: this is no device"),
        ("power_cycle: rack", "events[0].power_cycle: expected a name and a duration, as in {rack: 10s}"),
        ("sensor: {V: 1s}", "sensor.V: this is no input"),
        ("backup: false", "the event does nothing"),
    ],
)
def test_a_bad_upset_is_named(upset, words):
    (error,) = errors_of(scenario_text(f"{{at: 1s, {upset}}}"))
    assert words in error.message


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [("start", "noon", "is no date and time"), ("built_in_invariants", ["stop-holds"], "stops-hold")],
)
def test_a_bad_key_of_a_scenario_is_named(key, value, words):
    (error,) = errors_of(scenario_text(**{key: value}))
    assert words in error.message


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ("reload: missing.yaml", "there is no file"),
        ("reload: bad.yaml", "bad.yaml:15: blocks.L.kp: it cannot be negative"),
        ("reload: {blocks.L.kp: -1}", "it would be refused: blocks.L.kp: it cannot be negative"),
        ("reload: {L.kp: 3}", "write blocks.L.kp"),
        ("reload: {models.tank.gain: 3}", "not the models; change a model with set"),
        ("reload: bad.yaml, refused: true", None),
    ],
)
def test_check_reads_what_a_scenario_reloads(tmp_path, event, words):
    (tmp_path / "bad.yaml").write_text(text_of(PUMP_AND_VALVE.replace("kp: 2", "kp: -2")))
    (file := tmp_path / "p.yaml").write_text(scenario_text(f"{{at: 1s, {event}}}"))
    result = command("check", file)
    assert result.exit_code == (2 if words else 0)
    assert (words or ": ok") in result.stdout
    assert ("scenarios.s.events[0].reload" in result.stdout) == bool(words)


def test_sim_prints_what_led_up_to_a_breach_however_late_it_comes(tmp_path):
    events = [f"{{at: {second}s, set: {{L.out: {second}}}}}" for second in range(1, 61)]
    text = scenario_text(*events, more="invariants: {low: {always: V < 50}}", duration="1min")
    (file := tmp_path / "p.yaml").write_text(text)
    first, *lines, last = command("sim", file).stderr.splitlines()
    assert (first, last) == ("s: earlier events are not shown", "s: further events are not shown")
    breach = lines.index('s at 50s: invariant low: "V < 50" is false: V = 50')
    assert lines[breach - 1].startswith("s at 50s: command: scenario: set L.out = 50")


def test_a_report_draws_the_outputs_that_the_built_in_invariants_watch(tmp_path):
    (file := tmp_path / "p.yaml").write_text(scenario_text(duration="2s", built_in_invariants=["stops-hold"]))
    command("sim", file, "--report", report := tmp_path / "r.html")
    assert "<h3>actual(PUMP)</h3>" in report.read_text()
