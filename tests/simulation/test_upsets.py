"""Each upset as an event of a scenario. What is expected comes from docs/upsets.md and docs/failures.md."""

import math
import os
import socket
import sqlite3
from datetime import UTC, datetime
from xml.etree import ElementTree

import pytest

from deployed import command
from loopwright.simulation.service import COMMIT_TIME
from loopwright.simulation.whole_runtime import WholeRuntime
from loopwright_drivers.modbus.virtual_wire import ROUND_TRIP
from support import read_csv, text_of
from virtual_runs import PUMP_AND_VALVE, RUNNING, Run, scenario_text


def test_a_stop_writes_the_safe_values_and_the_plant_runs_on_meanwhile():
    run = Run(RUNNING, "{at: 6s, stop: 4s}")
    assert run.failures == {}
    assert run.changes("actual(V)") == {0: 0, 1: 40, 6: 5}
    assert run.changes("actual(PUMP)") == {0: False, 1: True, 6: False}
    assert run.changes("L.sp") == {0: 50, 6: None, 10: 50}
    assert run["actual(LT)"][9] == pytest.approx(5 + (40 * (1 - math.exp(-1)) - 5) * math.exp(-3 / 5))


def test_a_crash_writes_nothing():
    run = Run(RUNNING, "{at: 6s, crash: 4s}")
    assert run.changes("actual(V)") == {0: 0, 1: 40}
    assert run.changes("actual(PUMP)") == {0: False, 1: True}
    assert run.changes("P.out") == {0: False, 1: True, 6: None, 10: True}


@pytest.mark.parametrize(("margin", "kept"), [(-1e-6, 50), (1e-6, 20)])
def test_a_crash_loses_exactly_what_was_not_yet_committed(margin, kept):
    """The scan at 5 s waits for one read, and the commit follows it."""
    at = 5 + ROUND_TRIP + COMMIT_TIME + margin
    run = Run(
        "{at: 4s, set: {L.kp: 7}}",
        "{at: 5s, set: {L.sp: 20}}",
        f"{{at: {at:.6f}s, crash: 2s}}",
        show=["L.kp"],
    )
    assert run.failures == {}
    assert (run["L.sp"][5], run["L.sp"][-1], run.verdict.shown["L.kp"]) == (20, kept, 7)


@pytest.mark.parametrize("kind", ["full", "slow"])
@pytest.mark.parametrize(("crash_at", "kept"), [(11, 50), (15, 20)])
def test_what_waits_for_a_troubled_disk_is_stored_only_once_the_disk_is_well(kind, crash_at, kept):
    run = Run(
        f"{{at: 2s, disk: {{{kind}: 10s}}}}", "{at: 3s, set: {L.sp: 20}}", f"{{at: {crash_at}s, crash: 3s}}"
    )
    assert (run["L.sp"][3], run["L.sp"][-1]) == (20, kept)
    assert 3 <= run.said("store.failing: high alarm")[0] < 10


def test_edits_are_made_in_the_file_so_that_a_restart_has_them():
    run = Run("{at: 3s, reload: {blocks.L.kp: 3}}", "{at: 6s, crash: 2s}", watch=["L.kp"])
    assert run.failures == {}
    assert run.changes("L.kp") == {0: 2, 3: 3, 6: None, 8: 3}


def test_a_file_that_is_edited_while_the_controller_is_stopped_is_loaded_at_its_start():
    run = Run("{at: 3s, stop: 5s}", "{at: 4s, reload: {blocks.L.kp: 3}}", show=["L.kp"])
    assert (run.failures, run.verdict.shown) == ({}, {"L.kp": 3})


def test_another_file_is_in_force_until_the_next_start(tmp_path):
    (tmp_path / "other.yaml").write_text(text_of(PUMP_AND_VALVE.replace("kp: 2", "kp: 4")))
    run = Run("{at: 3s, reload: other.yaml}", "{at: 6s, stop: 2s}", file=tmp_path / "p.yaml", watch=["L.kp"])
    assert run.changes("L.kp") == {0: 2, 3: 4, 6: None, 8: 2}


def test_a_block_that_an_edit_removes_is_no_longer_judged_and_its_output_is_left_safe():
    edit = "{at: 5s, reload: {blocks.P: null, devices.rack.outputs.PUMP: null}}"
    run = Run(RUNNING, edit, expect=[{"after": "2s", "always": "P.out"}])
    assert run.failures == {}
    assert run.changes("actual(PUMP)") == {0: False, 1: True, 5: False}


@pytest.mark.parametrize(
    ("edit", "words"),
    [("{blocks.L.kp: -3}", "blocks.L.kp: it cannot be negative"), ("{blocks.M.kp: null}", "no such place")],
)
def test_a_bad_edit_is_refused_and_changes_nothing(edit, words):
    run = Run(f"{{at: 3s, reload: {edit}}}", "{at: 6s, stop: 2s}", show=["L.kp"])
    assert words in run.failures["event at 3s"]
    assert run.verdict.shown == {"L.kp": 2}
    assert Run(f"{{at: 3s, reload: {edit}, refused: true}}").failures == {}


@pytest.mark.parametrize(
    ("backup", "kept"), [((), 50), (("{at: 0s, backup: true}",), 50), (("{at: 4s, backup: true}",), 30)]
)
def test_a_restore_brings_back_the_last_backup(backup, kept):
    run = Run("{at: 2s, set: {L.sp: 30}}", *backup, "{at: 6s, set: {L.sp: 20}}", "{at: 8s, restore: 3s}")
    assert run.failures == {}
    assert run.changes("L.sp") == {0: 50, 2: 30, 6: 20, 8: None, 11: kept}
    assert run.said("restored from a backup")


def test_an_overrun_skips_scans_and_holds_back_commands():
    run = Run("{at: 3s, overrun: 5s}", "{at: 4s, set: {L.out: 40}}")
    assert run.changes("actual(V)") == {0: 0, 8: 40}
    assert run.said("5 scan(s) skipped") == [pytest.approx(8, abs=0.01)]


def test_a_stop_waits_for_the_end_of_an_overrun_and_a_crash_does_not():
    assert Run(RUNNING, "{at: 3s, overrun: 5s}", "{at: 4s, stop: 1s}").changes("actual(V)") == {
        0: 0,
        1: 40,
        8: 5,
    }
    run = Run("{at: 3s, overrun: 9s}", "{at: 4s, crash: 1s}")
    assert run.changes("L.sp") == {0: 50, 4: None, 5: 50}


@pytest.mark.parametrize(("kind", "after"), [("outage", {}), ("power_cycle", {4: 0})])
def test_a_silent_device_goes_bad_and_keeps_its_outputs_only_if_it_has_power(kind, after):
    run = Run(RUNNING, f"{{at: 4s, {kind}: {{rack: 8s}}}}")
    assert run.changes("actual(V)") == {0: 0, 1: 40} | after
    assert [value is None for value in run["LT"][8:12] + run["LT"][15:]] == [True] * 4 + [False] * 6


def test_a_broken_sensor_is_bad_until_the_last_of_two_breaks_ends_and_keeps_its_other_fault():
    run = Run(
        "{at: 1s, fault: {LT: {offset: 3}}}", "{at: 4s, sensor: {LT: 4s}}", "{at: 6s, sensor: {LT: 4s}}"
    )
    assert run.changes("LT") == {0: 0, 1: 3, 4: None, 10: 3}
    assert run.changes("actual(LT)") == {0: 0}


def test_of_two_overlapping_stops_the_later_end_counts():
    assert Run("{at: 3s, stop: 9s}", "{at: 5s, crash: 1s}").changes("L.sp") == {0: 50, 3: None, 12: 50}


def test_a_stop_that_cannot_reach_the_device_leaves_the_pump_running():
    run = Run(RUNNING, "{at: 3s, outage: {rack: 10s}}", "{at: 4s, stop: 1min}")
    assert run["actual(PUMP)"][-1] is True
    assert run.said("NOT made safe")


@pytest.mark.parametrize("at", ["0s", "6s"])
@pytest.mark.parametrize(
    "upset",
    [
        *(f"{kind}: 500ms" for kind in ("stop", "crash", "restore", "overrun")),
        *(f"{kind}: {{rack: 500ms}}" for kind in ("outage", "power_cycle")),
        *("sensor: {LT: 1s}", "disk: {full: 1s}", "disk: {slow: 1s}", "reload: {blocks.L.kp: 3}"),
    ],
)
def test_an_upset_may_come_in_the_first_or_the_last_scan(upset, at):
    run = Run(f"{{at: {at}, {upset}}}", "{at: 3s, set: {L.out: 40}}", duration="6s")
    assert run.failures == {}
    assert run["actual(V)"][5] == 40
    assert int(at[0]) in run.said("scenario: the") + run.said("scenario: rack")


def test_a_command_is_refused_while_the_controller_is_down_and_taken_at_the_moment_of_its_start():
    run = Run("{at: 3s, stop: 5s}", "{at: 5s, set: {L.sp: 1}}", "{at: 8s, set: {L.sp: 2}}")
    assert run.failures == {"event at 5s": "refused: the controller is not running"}
    assert run["L.sp"][-1] == 2


@pytest.mark.parametrize(("start", "hour"), [("2026-03-28 23:50", 23), ("2026-03-28 23:50+02:00", 21)])
def test_start_sets_the_clock_by_which_the_journal_is_stored(start, hour):
    stamps = []

    class Peeking(WholeRuntime):
        def finish(self):
            store = sqlite3.connect(self.pc.disk.directory / "store.db")
            stamps.extend(store.execute("SELECT time FROM journal WHERE source = 'P'").fetchone())
            store.close()
            return super().finish()

    # "started" is said in the scan that hears of the write.
    Run("{at: 7s, set: {P.start: true}}", start=start, side=Peeking)
    assert stamps == [pytest.approx(datetime(2026, 3, 28, hour, 50, 8, tzinfo=UTC).timestamp(), abs=0.01)]


def test_sim_writes_its_journal_and_files_through_upsets(tmp_path):
    file, csv, junit, report = (tmp_path / name for name in ("p.yaml", "o.csv", "o.xml", "o.html"))
    file.write_text(
        scenario_text(
            RUNNING,
            "{at: 6s, crash: 4s}",
            more="invariants: {low: {never: actual(V) > 30, for: 6s}}",
            measure={"valve": {"of": "actual(V)", "after": "2s", "expect": {"mean": [39, 41]}}},
        )
    )
    result = command("sim", file, "--csv", csv, "--junit", junit, "--report", report)
    assert result.exit_code == 1
    assert "s at 6s: scenario: the PC dies, and is off for 4s" in result.stderr
    words = 'at 8s: "actual(V) > 30" is true, and the breach began at 1s: actual(V) = 40'
    assert f"FAILED  invariant low ({words})" in result.stdout
    assert "ok      valve: mean from 39 to 41" in result.stdout
    (failure,) = ElementTree.parse(junit).iter("failure")
    assert words in failure.get("message")
    assert [row["V"] for row in read_csv(csv)[5:11]] == ["40.0", "", "", "", "", "40.0"]
    assert "actual(V)" in report.read_text()


def test_sweep_varies_an_upset_and_counts_the_invariants(tmp_path):
    """The last request before the crash is at 5 s, so the rack is left alone for 2 s or for 11 s."""
    more = "invariants: {brief: {never: actual(V) == 5, for: 5s}}"
    events = ("{at: 0s, set: {L.mode: auto}}", "{at: 6s, crash: 2s}")
    habits = "habits: {rack: {fails_safe_after: 1500ms}}"
    (file := tmp_path / "p.yaml").write_text(scenario_text(*events, more=f"{more}\n{habits}"))
    habit = ("--vary", "habits.rack.fails_safe_after=2.5s,1min")
    result = command("sweep", file, "--scenario", "s", "--vary", "scenarios.s.events[1].crash=1s,10s", *habit)
    assert "3 of 4 runs (75 %) met expect" in result.stdout


def test_a_simulation_opens_no_link_broker_service_or_state_directory(tmp_path, monkeypatch):
    """Each address in the file is a listener of this test's, and none may see a connection or a byte."""
    monkeypatch.chdir(tmp_path)
    ours, theirs = os.openpty()
    os.set_blocking(ours, False)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        devices = f"""devices:
  far: {{type: mqtt, broker: 'mqtt://{address}', stale_after: 5s, inputs: {{AT: {{topic: a}}}}}}
  drive: {{type: modbus, link: 'rtu://{os.ttyname(theirs)}?parity=N', outputs: {{S: {{holding: 0, safe: 0}}}}}}"""
        plant = PUMP_AND_VALVE.replace("127.0.0.1:5020", address).replace("devices:", devices)
        # A service that was started would fail on the port that is taken, and say so.
        services = f"services: {{mqtt: {{broker: 'mqtt://{address}'}}, web: {{listen: '{address}'}}}}"
        events = (
            "{at: 2s, stop: 1s}",
            "{at: 5s, reload: {devices.rack.unit_id: 1}}",
            "{at: 8s, restore: 1s}",
        )
        run = Run(RUNNING, *events, plant=plant, more=services)
        with pytest.raises(BlockingIOError):
            listener.accept()
    with pytest.raises(BlockingIOError):
        os.read(ours, 1)
    os.close(ours)
    os.close(theirs)
    assert (run.failures, run.said("web"), run["actual(V)"][1]) == ({}, [], 40)
    assert list(tmp_path.iterdir()) == []  # where the usual state directory is, in tests
