"""What release a5ec423 stored opens whole, replays, and starts warm. The values are from its own `get`."""

import csv
import json
import re
import shutil
from datetime import datetime

import pytest

from deployed import command
from loopwright.cli.replay_report import report_text
from loopwright.engine.continuity.flight import Replay
from loopwright.plantfile import Plant
from loopwright.storage import last_run
from support import ROOT, until

RELEASE = ROOT / "tests/fixtures/release-a5ec423"
REMEMBERED = {
    "TIC2.mode": "manual",
    "TIC2.sp": 55,
    "TIC2.kp": 3.5,
    "TIC2.ti": 45,
    "learner.sp": 48,
    "learner.adapt": False,
    "speed.value": 44,
    "mixer.held": True,
    "mixer.state": "stopped",
    "burner.tripped": True,
    "burner.active": False,
    "burner.first_out": "high_pressure",
}
ESTIMATES = ("learner.a0", "learner.a1", "learner.b1", "learner.b2")
LEARNT = {  # it started from 1, -0.779, 0.332 and 0
    "crashed": [0.8009183269996109, -0.4122035107978901, 0.24097815545693818, 0.019340791289843083],
    "stopped": [0.8178015445092904, -0.4237818743030771, 0.25966782155836676, 0.00981762751056638],
}
TOTAL = {"crashed": 111.25, "stopped": 111.875}


def copy_of(run, state):
    return shutil.copytree(RELEASE / run / "state", state)


def restore(state):
    done = command("restore", RELEASE / "backup.zip", "--state", state)
    assert done.exit_code == 0, done.output


@pytest.fixture(params=["crashed", "stopped", "backup"])
def stored(request, tmp_path):
    """A state directory, and the name of the run that it is from."""
    if request.param == "backup":
        restore(tmp_path / "state")
        return tmp_path / "state", "crashed"
    return copy_of(request.param, tmp_path / "state"), request.param


def rows_of(text):
    """The times are printed in the local zone, so they are compared as instants."""
    return [row | {"time": datetime.fromisoformat(row["time"])} for row in csv.DictReader(text.splitlines())]


@pytest.mark.parametrize(("file", "options"), [("history.csv", ()), ("events.csv", ("--events",))])
def test_history_gives_every_row_and_column_that_the_release_gave(stored, file, options):
    state, run = stored
    expected = rows_of((RELEASE / run / file).read_text())
    found = rows_of(command("history", *options, "--state", state).stdout)
    assert [{column: row[column] for column in expected[0]} for row in found] == expected


def test_every_scan_replays_bit_for_bit_through_the_reload(stored):
    state, run = stored
    report = json.loads(command("replay", "--json", "--state", state).stdout)
    assert (report["differences"], report["matches"]) == ([], True)
    assert (report["scans"], report["stretches"]) == ({"crashed": 275, "stopped": 280}[run], 1)


def test_a_record_of_a_mended_fault_differs_and_replay_names_the_release_that_made_it():
    replay = Replay(Plant.of)
    steps = list(replay.run(json.loads((RELEASE / "ended-force.json").read_text())))
    assert (steps[-1].recorded["OUT"], steps[-1].replayed["OUT"]) == (60, 0)
    assert "made by release 0.1.0 (a5ec423)" in report_text(replay.findings, [], None)


def test_the_last_run_file_says_what_is_left_to_make_safe(tmp_path):
    crashed, stopped = (copy_of(run, tmp_path / run) for run in ("crashed", "stopped"))
    assert (last_run.is_settled(crashed), last_run.is_settled(stopped)) == (False, True)
    assert last_run.find(crashed).held(crashed) == {"FUEL": 3}


def start_warm(site, run):
    """Start on a device that holds what that run left, and check what every kind of start brings back."""
    registers, client = json.loads((RELEASE / run / "registers.json").read_text()), site.peer.client
    site.peer.stop()
    site.peer.start(registers["holding"]["0"])  # so that TT1 is at rest
    assert client.write_multiple_registers(200, registers["holding"]["200"])
    assert client.write_multiple_coils(200, registers["coils"]["200"])
    text = (RELEASE / run / "plant.yaml").read_text()
    (site.processes.folder / "plant.yaml").write_text(re.sub(r"tcp://\S+", site.peer.link, text))
    site.start()
    until(lambda: site.ask("status")["tasks"]["main"]["scans"] >= 6)
    expect(site, REMEMBERED | {"used.out": TOTAL[run]})
    assert site.get(*ESTIMATES) == pytest.approx(LEARNT[run], rel=1e-12)


def expect(site, values):
    assert dict(zip(values, site.get(*values), strict=True)) == values


def outputs(site):
    """HV1, HV2, VENT, SPEED and FUEL in hundredths; then PUMP, FAN and MIXER."""
    return site.peer.client.read_holding_registers(0, 5), site.peer.client.read_coils(200, 3)


def test_after_its_crash_the_plant_carries_on(site):
    copy_of("crashed", site.state)
    start_warm(site, "crashed")
    expect(site, {"TIC2.out": 37.5, "VENT": 62.5, "learner.actual_mode": "auto"})
    expect(site, {"pump.state": "running", "fan.state": "running"})
    assert outputs(site) == ([4800, 3750, 6250, 4400, 300], [True, True, False])


def test_after_its_clean_stop_the_outputs_stay_safe_until_commanded(site):
    copy_of("stopped", site.state)
    start_warm(site, "stopped")
    expect(site, {"TIC2.out": 5, "VENT": 0, "learner.mode": "manual"})
    expect(site, {"pump.state": "stopped", "fan.state": "stopped", "fan.held": True})
    assert outputs(site) == ([1000, 500, 0, 0, 300], [False, False, False])


def test_its_backup_starts_with_loops_in_manual_and_motors_stopped(site):
    restore(site.state)
    start_warm(site, "crashed")
    expect(site, {"TIC2.out": 37.5, "VENT": 62.5, "learner.mode": "manual"})
    assert outputs(site) == ([4800, 3750, 6250, 0, 300], [False, False, False])
