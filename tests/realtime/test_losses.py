"""Ways in which a running plant could lose what it knows, or tell less than the truth about it."""

import contextlib
import csv
import os
import resource
import signal
import sqlite3

import pytest

from harness import children
from running_site import TASKS
from support import text_of, until


def test_a_store_that_has_gone_missing_is_no_first_start(site):
    site.start()
    until((site.state / "archive.db").exists)
    site.kill()
    (site.state / "store.db").unlink()
    site.start()
    assert site.get("TIC1.mode", "trip.tripped") == ["manual", True]


def test_a_store_that_cannot_be_read_for_now_is_kept(site):
    site.start()
    site.set(TIC1_sp=44)
    site.kill()
    with contextlib.closing(sqlite3.connect(site.state / "store.db", isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        site.start()
    assert site.set(TIC1_sp=50)["stored"]
    assert any(b'"sp":44.0' in path.read_bytes() for path in site.state.glob("store.db.damaged-*"))


def test_the_store_of_another_plant_is_refused(site):
    site.start()
    site.stop()
    before = (site.state / "store.db").read_bytes()
    (site.processes.folder / "dryer.yaml").write_text(text_of(site.text).replace("name: test", "name: dryer"))
    done = site.cli("run", "dryer.yaml", "--duration", "1s")
    assert (done.returncode, (site.state / "store.db").read_bytes()) == (1, before)
    assert "holds the state of test; give dryer another" in done.log()


@pytest.mark.parametrize(
    "hinder",
    [
        lambda pid: os.kill(pid, signal.SIGSTOP),
        lambda pid: resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, 0)),
    ],
    ids=["frozen", "full disk"],
)
def test_a_stop_that_could_not_be_stored_is_reported_and_distrusted(site, hinder):
    site.start()
    assert site.set(TIC1_sp=44)["stored"]
    (service,) = children(site.process.pid)
    hinder(service)
    site.process.terminate()
    assert site.process.wait(60) == 1
    assert "may not be stored" in site.process.log()
    assert not (site.state / "store.ok").exists()


def test_a_latch_is_stored_with_the_command_that_set_it(site):
    site.edit(site.text.replace("blocks:", "blocks:\n  seen: {type: latch, set: fan.out > 200}"))
    site.start()
    assert [site.set(fan_value=value)["stored"] for value in (300, 100)] == [True, True]
    site.kill()
    site.start()
    assert site.get("seen.out") == [True]


def test_a_stall_is_a_gap_in_the_history_and_a_replay_keeps_to_the_edit(site):
    site.start()
    site.set(TIC1_kp=0.6)
    site.process.send_signal(signal.SIGSTOP)
    site.processes.run("examples")  # for as long as that takes, which is many rows
    site.process.send_signal(signal.SIGCONT)
    site.set(TIC1_sp=30)
    site.stop()
    assert "gap" in [
        row["TT1:quality"] for row in csv.DictReader(site.cli("history", "TT1").out.splitlines())
    ]

    site.edit(site.text.replace("kp: 0.5", "kp: 0.1"))
    assert "TIC1.kp keeps its edited value" in site.cli("replay", "--with", "plant.yaml").log()
    site.edit(site.text.replace("range: [0, 100]}", "range: [0, 200]}"))
    done = site.cli("replay", "--with", "plant.yaml")
    assert (done.returncode, "TT1 otherwise than was recorded" in done.log()) == (1, True)


def test_reload_says_when_a_restart_would_undo_it_and_waits_for_no_pipe(site):
    site.start()
    other, pipe = site.processes.folder / "other.yaml", site.processes.folder / "pipe"
    other.write_text(text_of(site.text.replace("sp: 60", "sp: 61"), tasks=TASKS))
    os.mkfifo(pipe)
    assert "not an ordinary file" in site.ask("reload", file=str(pipe))["error"]
    assert "a restart will load" in site.ask("reload", file=str(other))["warnings"][-1]
    assert site.ask("status")["file"] == str(other)
    assert not site.ask("ack", name="")["ok"]


def test_the_socket_has_the_group_of_the_state_directory(site):
    others = [group for group in ([4321] if os.geteuid() == 0 else os.getgroups()) if group != os.getegid()]
    if not others:
        pytest.skip("this user has only one group")
    site.state.mkdir()
    os.chown(site.state, -1, others[0])
    site.start()
    assert (site.state / "socket").stat().st_gid == others[0]
