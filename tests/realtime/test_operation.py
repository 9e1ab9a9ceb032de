"""A running plant, operated over its socket, restarted, edited and replayed, against a server we did not write."""

import contextlib
import csv
import json
import math
import os
import resource
import shutil
import signal
import socket
import sqlite3
import stat
import zlib
from pathlib import Path

import pytest

from crash import crash
from harness import children, connect
from loopwright.storage import archive
from support import ROOT, is_alive, until


def test_the_commands_as_a_user_types_them(site):
    assert (done := site.cli("status")).returncode == 1
    assert "no plant is running" in done.log()
    site.start()
    assert (
        site.cli("set", "TIC1.sp", 40, "TIC1.ti", "0.2s").out
        == "set TIC1.sp = 40, TIC1.ti = 0.2s (was 60, 150ms): applied and stored\n"
    )
    site.settles_at(40)
    assert json.loads(site.cli("get", "TIC1.ti", "pump.out", "--json").out) == {
        "TIC1.ti": {"value": 0.2, "quality": "good"},
        "pump.out": {"value": True, "quality": "good"},
    }
    refused = site.cli("set", "TIC1.kp", 1, "TIC1.sp", -5)
    assert (refused.returncode, refused.log(), site.get("TIC1.kp")) == (
        1,
        "refused: TIC1.sp must be within 0 to 100\n",
        [0.5],
    )
    site.set(danger_value=True)
    assert "trip       TRIPPED  when" in site.cli("status").out
    for command in (
        ["force", "PUMP", "on"],
        ["bypass", "trip", "--for", "5min"],
        ["shelve", "warm"],
        ["ack"],
    ):
        assert site.cli(*command).returncode == 0
    assert not site.pump
    assert site.cli("reset", "trip").returncode == 0
    until(lambda: site.pump)
    report = json.loads(site.cli("status", "--json").out)
    assert list(report["tasks"]["main"]) == ["scans", "missed", "late_us", "solve_us"]
    assert (report["forces"]["PUMP"]["value"], list(report["interlocks"]["trip"]["bypasses"])) == (
        True,
        ["trip"],
    )
    assert site.cli("force", "PUMP", "--off").returncode == 0


def test_only_the_owner_and_the_group_can_open_the_socket_and_rubbish_on_it_harms_nothing(site):
    site.start(umask=0)
    assert stat.S_IMODE((site.state / "socket").stat().st_mode) == 0o660
    lines = [
        b"\xff",
        b"[]",
        b"[" * 5000,
        b'{"do": "trouble", "name": "x", "message": "y"}',
        b'{"do": "set", "values": 3}',
    ]
    lines += [
        b'{"do": "force", "tag": "HV1", "value": NaN}',
        b'{"do": "get", "names": 1}',
        b'{"do": "reset", "name": "\\ud800"}',
    ]
    with contextlib.chdir(site.state), socket.socket(socket.AF_UNIX) as end, end.makefile("rwb") as stream:
        end.connect("socket")
        for line in lines:
            stream.write(line + b"\n")
            stream.flush()
            assert json.loads(stream.readline())["ok"] is False
    assert site.ask("set", values={"TIC1.sp": 41}, who="someone else", role="viewer")["stored"]
    (entry,) = (line for line in site.journal() if "set TIC1.sp = 41" in line)
    assert "someone else" not in entry


def test_a_restart_takes_over_a_held_output_and_after_a_stop_nothing_restarts_by_itself(site):
    site.start()
    assert site.set(TIC1_sp=44, TIC1_kp=0.4)["stored"]
    site.settles_at(44)
    site.ask("force", tag="FAN", value=9)
    site.kill()
    site.start()
    assert site.get("TIC1.sp", "TIC1.kp", "TIC1.actual_mode", "FAN", "PUMP") == [44, 0.4, "auto", 123, True]
    site.stop()
    assert "FAN: its force has ended with the restart" in site.journal()
    items = list(archive.flight(site.state, 0))
    restart = max(index for index, item in enumerate(items) if item[0] == "start" and not item[2])
    outputs = [item[-1][0] for item in items[restart:] if item[0] == "scan" and item[-1]]
    assert outputs
    assert outputs == pytest.approx([44] * len(outputs), abs=0.1)

    site.start()
    until(lambda: site.ask("status")["tasks"]["main"]["scans"] > 10)
    assert (site.get("TIC1.mode", "TIC1.sp"), site.peer.holding(0), site.peer.holding(1), site.pump) == (
        ["manual", 44],
        700,
        2,
        False,
    )
    site.set(TIC1_mode="auto", pump_value=True)
    site.settles_at(44)
    assert site.pump


def test_ten_kills_lose_nothing_that_was_reported_as_stored():
    tally = crash(10)
    assert tally.stored > 10
    assert (tally.kills, tally.lost, tally.torn, tally.unopened, tally.bumped) == (10, 0, 0, 0, 0)


def flip_a_digit(path):
    data = path.read_bytes()
    assert b'"sp":44.0' in data
    path.write_bytes(data.replace(b'"sp":44.0', b'"sp":94.0'))


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: os.truncate(path, 5000),
        lambda path: path.write_bytes(os.urandom(9000)),
        flip_a_digit,
    ],
    ids=["emptied", "cut short", "overwritten", "one digit"],
)
def test_a_damaged_store_is_set_aside_and_the_plant_starts_cautiously(site, damage):
    site.start()
    site.set(TIC1_sp=44)
    site.kill()
    with contextlib.closing(sqlite3.connect(site.state / "store.db")) as connection:
        connection.execute("SELECT * FROM records")  # or undoing a cut-off transaction might mend the damage
    damage(site.state / "store.db")
    damaged = (site.state / "store.db").read_bytes()
    site.start()
    assert site.get("TIC1.mode", "trip.tripped", "trip.first_out") == ["manual", True, "restart"]
    assert damaged in [path.read_bytes() for path in site.state.glob("store.db.damaged-*")]
    assert site.ask("reset", name="trip")["stored"]


@pytest.mark.parametrize("name", ["store.db", "archive.db"])
def test_a_newer_format_is_refused_untouched(site, name):
    assert site.cli("run", "plant.yaml", "--duration", "100ms").returncode == 0
    with contextlib.closing(sqlite3.connect(site.state / name)) as connection:
        connection.execute("PRAGMA user_version = 2")
    site.peer.client.write_single_register(0, 1234)
    before = {path.name: path.read_bytes() for path in site.state.glob("*.db")}
    done = site.cli("run", "plant.yaml", "--duration", "100ms")
    assert (done.returncode, site.peer.holding(0)) == (1, 1234)
    assert "has format 2, and this Loopwright reads up to 1" in done.log()
    assert {path.name: path.read_bytes() for path in site.state.glob("*.db")} == before


def fill_the_disk(site, full):
    """As a full disk does, this fails every write of the service process's, with the file still there."""
    (service,) = children(site.process.pid)
    resource.prlimit(
        service, resource.RLIMIT_FSIZE, (0 if full else resource.RLIM_INFINITY, resource.RLIM_INFINITY)
    )


def test_a_full_disk_raises_an_alarm_and_stops_neither_control_nor_commands(site):
    site.start()
    fill_the_disk(site, True)
    assert "applied, but NOT stored" in site.cli("set", "TIC1.sp", 33).out
    until(lambda: {"store.failing", "archive.failing"} <= site.alarms())
    site.settles_at(33)
    fill_the_disk(site, False)
    until(lambda: not {"store.failing", "archive.failing"} & site.alarms())
    site.kill()
    site.start()
    assert site.get("TIC1.sp", "TIC1.mode", "trip.tripped") == [33, "auto", False], (
        "it was stored once it could be"
    )

    fill_the_disk(site, True)
    assert site.set(danger_value=True)["stored"] is False
    site.kill()
    site.start()
    assert site.get("TIC1.sp", "TIC1.mode", "trip.tripped") == [33, "manual", True]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=lambda number: number.name)
def test_the_service_process_comes_back_by_itself_and_stores_what_it_missed(site, number):
    site.edit(site.text.replace("when: danger.out", "when: TT1 > 80"))
    site.start()
    site.settles_at(60)
    (service,) = children(site.process.pid)
    site.ask("set", values={"TIC1.sp": 85, "TIC1.sp_ramp": "50/s"})
    os.kill(service, number)
    until(lambda: not site.pump)
    until(lambda: children(site.process.pid) not in ([], [service]))
    assert site.set(TIC1_sp=30)["stored"]
    site.settles_at(30)
    site.kill()
    assert [line for line in site.journal() if "tripped" in line] == ["trip: tripped: TT1 > 80"]
    site.start()
    assert site.get("trip.tripped", "trip.first_out", "TIC1.mode") == [True, "when", "auto"]


def test_a_frozen_service_process_does_not_outlive_the_control_process(site):
    site.start()
    (service,) = children(site.process.pid)
    os.kill(service, signal.SIGSTOP)
    site.process.kill()
    assert until(lambda: not is_alive(service))


def test_a_service_process_that_starts_after_its_run_was_killed_leaves_the_next_run_alone(site):
    site.start()
    (first,) = children(site.process.pid)
    os.kill(first, signal.SIGKILL)
    (late,) = until(lambda: set(children(site.process.pid)) - {first})
    until(lambda: b"processes.child" in Path(f"/proc/{late}/cmdline").read_bytes())
    os.kill(late, signal.SIGSTOP)  # in its imports, as a slow disk would hold it
    try:
        for value in (30, 60):  # scans go by, and its run sends it the state
            site.peer.client.write_single_register(1, value)
            until(lambda: site.peer.holding(1) == 123)
        site.process.kill()
        site.process.wait()
        site.start()
        assert site.set(TIC1_sp=35)["stored"]
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.kill(late, signal.SIGCONT)
    until(lambda: not is_alive(late))
    assert site.cli("get", "TIC1.sp").returncode == 0
    site.kill()
    site.start()
    assert site.get("TIC1.sp") == [35]


def test_reload_shows_what_differs_keeps_the_connection_and_leaves_a_removed_output_safe(site):
    site.start()
    site.settles_at(60)
    site.edit(site.text.replace("kp: 0.5", "kp: oops"))
    bad = site.cli("reload")
    assert (bad.returncode, site.get("TIC1.kp")) == (2, [0.5])
    assert "plant.yaml:18: blocks.TIC1.kp: expected a number" in bad.log()

    site.edit(site.text.replace("kp: 0.5", "kp: 0.25"))
    assert (
        site.cli("reload", "--dry-run").out
        == "changed blocks.TIC1.kp: 0.5 -> 0.25\nreload: nothing was changed\n"
    )
    assert site.get("TIC1.kp") == [0.5]
    assert site.ask("reload")["stored"]
    assert site.get("TIC1.kp") == [0.25]

    site.edit(site.text.replace(site.peer.link, "tcp://127.0.0.1:1"))
    assert "answers now, but not with its new keys" in site.ask("reload")["error"]

    lines = [line for line in site.text.splitlines() if "FAN" not in line]
    site.edit("\n".join(lines).replace("    inputs:", "    inputs:\n      TT2: {input: 100}"))
    assert "removed devices.rack.outputs.FAN" in site.ask("reload")["differences"]
    until(lambda: site.peer.holding(1) == 2)
    assert (site.get("TT2", "TIC1.actual_mode"), site.pump) == ([pytest.approx(6000, abs=5), "auto"], True)
    assert site.ask("status")["devices"]["rack"]["reconnects"] == 0
    site.stop()
    assert not [line for line in site.journal() if "is bad" in line or "is down" in line]
    assert (site.pump, site.cli("replay").returncode) == (False, 0)


def test_history_has_qualities_gaps_and_the_journal(site):
    site.start()
    site.ask("force", tag="TT1", value=30)
    site.set(TIC1_mode="manual")
    entered = site.ask("status")["time"]
    until(lambda: site.ask("status")["time"] > entered + 0.3)
    site.stop()
    second = site.cli("run", "plant.yaml", "--duration", "200ms")
    assert second.returncode == 0
    rows = list(csv.DictReader(site.cli("history", "TT1", "TIC1.mode", "PUMP").out.splitlines()))
    gap = [row["TT1:quality"] for row in rows].index("gap")
    assert [rows[gap - 1][key] for key in ("TT1", "TT1:quality", "TIC1.mode", "PUMP")] == [
        "30.0",
        "uncertain",
        "manual",
        "1",
    ]
    times = [float(row["plant_time"]) for row in rows[gap + 1 :]]
    checked = slice(-1, None) if "overrun" in second.log() else slice(None)  # a missed scan has no row
    assert times[checked] == pytest.approx([0, 0.1, 0.2][checked], abs=0.09)
    assert site.cli("history", "--events", "--csv", "events.csv").returncode == 0
    events = list(csv.DictReader((site.processes.folder / "events.csv").read_text().splitlines()))
    assert ("TIC1.mode", "auto", "manual") in [(row["name"], row["old"], row["new"]) for row in events]
    assert "did you mean TT1?" in site.cli("history", "TT2").log()


HIL = """
scenarios:
  rough:
    duration: 1h
    events:
      - {at: 0s, fault: {TT1: {noise: 0.3}}}
      - {at: 10s, fault: {rack: {silent: true}}}
      - {at: 30s, fault: {rack: {}}}
"""


def test_a_rough_hil_run_replays_bit_for_bit_from_the_state_directory_alone(processes):
    heater = (ROOT / "config/heater.yaml").read_text(encoding="utf-8").split("scenarios:")[0] + HIL
    heater = heater.replace("  margin:", "  top: {type: peak.py:Peak, of: TT1, decay: 1/s}\n  margin:")
    path, state = processes.folder / "heater.yaml", processes.folder / "state"
    path.write_text(heater, encoding="utf-8")
    shutil.copy(ROOT / "config/peak.py", processes.folder)
    process = processes.start("hil", path, "--scenario", "rough", "--speed", 10, "--state", state)
    with contextlib.closing(connect(process, state)) as client:
        until(lambda: client.ask({"do": "status"})["interlocks"]["overheat"]["tripped"])
        until(lambda: client.ask({"do": "reset", "name": "overheat"})["ok"])
        assert client.ask({"do": "set", "values": {"TIC1.sp": 55, "TIC1.ti": "20s"}})["ok"]
        law = "type: imc\n    model: {gain: 0.8, lags: [40s], delay: 8s}\n    lambda: 20s"
        lines = [
            line
            for line in heater.replace("type: pid", law).splitlines()
            if not line.strip().startswith(("kp:", "ti:", "action:"))
        ]
        path.write_text("\n".join(lines), encoding="utf-8")
        assert client.ask({"do": "reload"})["applied"]
        now = client.ask({"do": "status"})["time"]
        until(lambda: client.ask({"do": "status"})["time"] > now + 5)
    process.terminate()
    process.wait(60)
    edited = processes.folder / "other" / "heater.yaml"
    edited.parent.mkdir()
    edited.write_text(heater.replace("kp: 2 ", "kp: 4 ").replace("peak.py", "../peak.py"), encoding="utf-8")
    path.unlink()

    other = processes.run("replay", "--state", state, "--with", edited)
    assert other.returncode == 0
    assert "HV1" in other.out
    assert "This is open loop" in other.out
    (processes.folder / "peak.py").unlink()
    report = json.loads(processes.run("replay", "--state", state, "--json").out)
    assert (report["matches"], report["stretches"]) == (True, 1)
    assert report["scans"] > 200

    # A replay that cannot fail would prove nothing: change one recorded output by one bit.
    tamper(state)
    failed = processes.run("replay", "--state", state, "--json")
    (difference,) = json.loads(failed.out)["differences"]
    assert (failed.returncode, difference["tag"]) == (1, "HV1")
    assert difference["largest"] < 1e-13
    assert processes.run("replay", "--state", state, "--until", "2001-01-01").returncode == 1


def tamper(state):
    with contextlib.closing(sqlite3.connect(state / "archive.db")) as connection, connection:
        number, data = connection.execute("SELECT id, data FROM flight ORDER BY id").fetchone()
        items = json.loads(zlib.decompress(data))
        scan = next(item for item in items if item[0] == "scan" and item[-1])
        scan[-1][0] = math.nextafter(scan[-1][0], 0)
        connection.execute(
            "UPDATE flight SET data = ? WHERE id = ?", [zlib.compress(json.dumps(items).encode()), number]
        )
