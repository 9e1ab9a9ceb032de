import json
import random
import shutil
import sqlite3
import zipfile
from contextlib import closing

import pytest

from deployed import command
from loopwright.engine.continuity.record_names import OUTPUTS
from loopwright.engine.continuity.take_over import Past
from loopwright.services.web.users import User, Users
from loopwright.storage import backup, store
from loopwright.storage import directory as state_directory
from loopwright.storage.archive import ARCHIVE
from loopwright.storage.items import RUN, Batch
from support import until


def stored(directory, plant="test", user="old", note=0):
    with (
        state_directory.hold(directory, plant, simulation=False),
        closing(store.Store(directory, "run", 1e9)) as one,
    ):
        records = {RUN: {"plant": plant, "version": "0", "left_safe": False}, "note": note}
        one.take(Batch(1, 0.0, [], records, True, []))
        one.commit()
    ARCHIVE.open(directory).close()
    with Users(directory).editing() as users:
        users[user] = User("viewer")
    return directory


def contents(directory):
    return {one.name: one.read_bytes() for one in directory.iterdir() if one.is_file() and one.name != "lock"}


@pytest.fixture
def saved(tmp_path):
    assert command("backup", tmp_path / "a.zip", "--state", stored(tmp_path / "a", note=1)).exit_code == 0
    return tmp_path / "a.zip"


def test_a_backup_of_a_running_plant_comes_back_with_its_records_but_moves_nothing_from_memory(
    site, tmp_path
):
    text = site.text.replace(
        "safe: false}",
        "safe: false}\n      GATE: {holding: 2, safe: hold}\n      TWIN: {holding: 3, safe: hold}"
        "\n      HORN: {coil: 1, safe: hold}",
    )
    text = text.replace(
        "blocks:",
        "blocks:\n  gate: {type: value, value: 5, out: GATE}\n  twin: {type: calc, expr: 2 * gate.out, out: TWIN}"
        "\n  horn: {type: calc, expr: gate.out + fan.out > 700 + TT1, out: HORN}",
    )
    site.edit("restart: resume" + text.replace("outputs: {PUMP: off}", "outputs: {}"))
    site.start()
    assert site.set(TIC1_sp=42, fan_value=500, gate_value=500)["stored"]
    until(lambda: command("history", "TT1", "--state", site.state).stdout.count("\n") > 1)
    file = tmp_path / "plant.zip"
    done = command("backup", file, "--state", site.state, "--json")
    assert (json.loads(done.stdout)["files"], file.stat().st_mode & 0o777) == (
        ["store.db", "archive.db"],
        0o600,
    )
    refused = command("restore", file, "--state", site.state)
    assert (refused.exit_code, "another runtime" in refused.stderr) == (1, True)
    assert site.set(TIC1_sp=43, fan_value=300, gate_value=300)["stored"]
    until(lambda: (site.peer.holding(1), site.peer.holding(3), site.pump) == (300, 600, True))
    site.kill()
    valve = site.peer.holding(0)

    shutil.rmtree(site.state)
    assert command("restore", file, "--state", site.state).exit_code == 0
    assert command("history", "TT1", "--state", site.state).stdout.count("\n") > 1
    assert command("replay", "--state", site.state).exit_code == 0
    for is_second in (False, True):
        if is_second:
            site.kill()
        site.start()
        until(lambda: (site.peer.holding(1), site.pump) == (2, False))
        assert site.set(danger_value=False)["stored"]
        assert site.get("TIC1.sp", "TIC1.mode", "trip.tripped", "GATE") == [42, "manual", True, 300]
        assert site.get("FAN", "PUMP", "TWIN", "HORN") == [2, False, 600, False]
        assert site.peer.client.read_holding_registers(0, 4) == [valve, 2, 300, 600]
    assert site.set(fan_value=310)["stored"]
    assert site.set(gate_value=320)["stored"]
    until(lambda: site.peer.client.read_holding_registers(1, 3) == [310, 320, 640])
    assert site.ask("reset", name="PUMP")["ok"]
    assert any("restored from a backup" in line for line in site.journal())
    site.stop()
    past = Past(*store.find(site.state, "test"))
    assert (past.doubt, past.records[OUTPUTS]["waiting"]) == (None, {})


def test_an_archive_that_changes_between_the_pages_is_copied_as_it_stood_at_the_last(tmp_path, monkeypatch):
    directory, rounds, commit = stored(tmp_path / "a"), [], backup.transaction
    with closing(ARCHIVE.open(directory)) as plant:
        plant.executescript("PRAGMA busy_timeout = 0; PRAGMA synchronous = OFF")

        def add(count):
            plant.executemany(
                "INSERT INTO history VALUES (NULL, 0, 0, 0, 1, 1, 1, randomblob(9))", [()] * count
            )
            plant.executemany("INSERT INTO flight VALUES (NULL, 0, 0, 0, 1, randomblob(9))", [()] * count)

        def between_pages(copy):
            rounds.append(sorted(plant.iterdump()))
            plant.execute("UPDATE history SET data = randomblob(9) WHERE id = (SELECT max(id) FROM history)")
            plant.execute("DELETE FROM history WHERE id < ?", [10 * len(rounds)])
            plant.execute("DELETE FROM flight WHERE id < ?", [130 * (len(rounds) > 1)])
            plant.execute("INSERT INTO layouts VALUES (NULL, ?)", [len(rounds)])
            add(20)
            return commit(copy)

        add(250)
        plant.execute("DELETE FROM history WHERE id > 60")
        monkeypatch.setattr(backup, "transaction", between_pages)
        backup.back_up(directory, tmp_path / "a.zip")
    backup.restore(tmp_path / "a.zip", tmp_path / "b")
    with closing(ARCHIVE.open(tmp_path / "b")) as copy:
        assert (len(rounds), sorted(copy.iterdump())) == (3, rounds[-1])
        assert copy.execute("PRAGMA auto_vacuum").fetchone() == (2,)  # or it would never shrink


def test_restore_sets_aside_what_it_replaces_and_keeps_todays_users(saved, tmp_path):
    directory = stored(tmp_path / "b", user="new", note=2)
    before = contents(directory)
    aside = json.loads(command("restore", saved, "--state", directory, "--json").stdout)["set_aside"]
    assert {"store.db", "archive.db"} <= contents(directory / aside).keys()
    assert contents(directory / aside).items() <= before.items()
    assert (store.find(directory, "test").records, list(Users(directory).all())) == ({"note": 1}, ["new"])
    assert command("restore", saved).exit_code == 0
    assert list(Users(state_directory.default_directory("test")).all()) == ["old"]


@pytest.mark.parametrize("renames", range(5))
def test_a_restore_that_is_cut_off_loses_nothing_and_never_passes_for_a_first_start(
    saved, tmp_path, monkeypatch, renames
):
    directory, left, rename = stored(tmp_path / "b", note=2), [None] * renames, type(saved).rename
    before = contents(directory)
    with monkeypatch.context() as patch:
        patch.setattr(type(saved), "rename", lambda old, new: left.pop() or rename(old, new))
        with pytest.raises(IndexError):
            backup.restore(saved, directory)
    for name in ("store.db", "archive.db"):
        assert before[name] in [one.read_bytes() for one in directory.rglob(name)]
    assert store.find(directory, "test").doubt


def test_a_damaged_backup_is_refused_and_changes_nothing(saved, tmp_path):
    directory, whole, chance = stored(tmp_path / "b", note=2), saved.read_bytes(), random.Random(1)
    with zipfile.ZipFile(saved) as packed:
        members = {name: packed.read(name) for name in packed.namelist()}

    def repacked(changes):
        with zipfile.ZipFile(tmp_path / "other.zip", "w") as other:
            for name, data in (members | changes).items():
                if data is not None:
                    other.writestr(name, data)
        return (tmp_path / "other.zip").read_bytes()

    database, manifest = members["store.db"], json.loads(members["backup.json"])
    flips = (whole.index(database) + chance.randrange(len(database)) for _ in range(4))
    cases = [b"", whole[:-30], *(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in flips)]
    cases += [
        repacked({name: data})
        for name in ("backup.json", "store.db", "archive.db")
        for data in (None, b"", b"[1]")
    ]
    cases += [repacked({"store.db": database.replace(b"left_safe", b"left_sofa")})]
    cases += [repacked({"store.db": database[:63] + b"\2" + database[64:]})]
    cases += [
        repacked({"backup.json": json.dumps(manifest | edit)})
        for edit in ({"format": 2}, {"format": "2"}, {"time": 1e300}, {"plant": None})
    ]
    before = contents(directory)
    for index, case in enumerate(cases):
        saved.write_bytes(case)
        with pytest.raises(backup.BadBackup, match=r"a\.zip is (damaged|of a newer)"):
            backup.restore(saved, directory)
        assert (index, contents(directory)) == (index, before)
    assert command("restore", tmp_path / "none.zip").exit_code == 2


def test_nothing_is_overwritten_and_no_plant_gets_the_state_of_another(saved, tmp_path):
    whole = saved.read_bytes()
    with state_directory.hold(tmp_path / "sim", "test", simulation=True):
        pass
    (stored(tmp_path / "broken") / "store.db").write_bytes(whole)
    for words, *line in (
        ("exists already", "backup", saved, "--state", tmp_path / "a"),
        ("holds no records", "backup", tmp_path / "b.zip", "--state", tmp_path / "none"),
        ("not a Loopwright database", "backup", tmp_path / "b.zip", "--state", tmp_path / "broken"),
        ("No such file", "backup", tmp_path / "none/b.zip", "--state", tmp_path / "a"),
        ("state of other", "restore", saved, "--state", stored(tmp_path / "other", "other")),
        ("state of a simulation", "restore", saved, "--state", tmp_path / "sim"),
        ("state of test", "run", "heater", "--dry-run", "--state", tmp_path / "a"),
    ):
        done = command(*line)
        assert (done.exit_code, words in done.stderr) == (1, True), done.stderr
    assert (saved.read_bytes(), list(tmp_path.glob("*b.zip*"))) == (whole, [])


def test_a_store_is_never_copied_in_the_middle_of_a_transaction(tmp_path):
    directory = stored(tmp_path / "a", note=1)
    with (
        state_directory.hold(directory, "test", simulation=False),
        closing(sqlite3.connect(directory / "store.db")) as plant,
    ):
        plant.execute("DELETE FROM records")
        backup.back_up(directory, tmp_path / "a.zip")
    backup.restore(tmp_path / "a.zip", tmp_path / "b")
    assert store.find(tmp_path / "b", "test").records == {"note": 1}
