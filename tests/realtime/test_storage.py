"""The two files: what an earlier release wrote, migration, retention, and what is exported."""

import contextlib
import csv
import json
import random
import shutil
import sqlite3
import time

import pytest

from loopwright.core.events import Change
from loopwright.storage import archive, store
from loopwright.storage.database import Database
from loopwright.storage.directory import StateError
from loopwright.storage.items import Batch, Column, Flight, Limits, Notice, Row
from support import ROOT

FORMAT_1 = ROOT / "tests/fixtures/format-1"
COLUMNS = [Column("T", False, ()), Column("on", True, ()), Column("mode", False, ("manual", "auto"))]
DAY = 86400


def test_a_state_directory_of_format_1_opens_whole(processes):
    """It was left by a kill -9. It must never be written again: every later release has to open this one."""
    state = shutil.copytree(FORMAT_1, processes.folder / "state")
    assert json.loads(processes.run("replay", "--state", state, "--json").out)["matches"]
    history = list(csv.DictReader(processes.run("history", "TIC1.sp", "--state", state).out.splitlines()))
    assert (history[0]["TIC1.sp"], history[-1]["TIC1.sp"]) == ("50.0", "55.0")
    assert "TIC1.kp,2,2.5" in processes.run("history", "--events", "--state", state).out

    assert (
        processes.run(
            "hil", state / "plant.yaml", "--state", state, "--duration", "100ms", "--csv", "run.csv"
        ).returncode
        == 0
    )
    row = next(csv.DictReader((processes.folder / "run.csv").read_text().splitlines()))
    found = [
        row[name]
        for name in (
            "TIC1.sp",
            "TIC1.mode",
            "danger.out",
            "trip.tripped",
            "trip.first_out",
            "M.held",
            "hot.state",
            "W.zero",
        )
    ]
    assert found == ["55.0", "auto", "0", "1", "by_hand", "1", "out-of-service", "0.25"]
    assert float(row["used.out"]) > 10
    assert float(row["learner.a0"]) != 1
    assert "kp stays 2.5; the file has 2" in processes.started[-1].log()


def test_a_migration_keeps_what_was_there_and_one_that_fails_changes_nothing(tmp_path):
    shutil.copy(FORMAT_1 / "store.db", tmp_path)
    before = list(store.events(tmp_path, 0, float("inf")))
    broken = Database("store.db", [*store.STORE.migrations, "DELETE FROM journal; SELECT nonsense"])
    with pytest.raises(sqlite3.OperationalError):
        broken.open(tmp_path)
    assert list(store.events(tmp_path, 0, float("inf"))) == before
    with contextlib.closing(
        Database("store.db", [*store.STORE.migrations, "ALTER TABLE journal ADD note"]).open(tmp_path)
    ) as connection:
        assert connection.execute("SELECT count(*), count(note) FROM journal").fetchone() == (len(before), 0)
    with pytest.raises(StateError, match="has format 2"):
        store.find(tmp_path, "format-1")


def test_history_comes_back_exactly_across_a_change_of_signals_and_a_gap(tmp_path):
    writer, now = archive.Archive(tmp_path, COLUMNS, Limits(DAY, 10**9, 10**9)), time.time()
    for index in range(100):
        if index == 70:
            writer.take(COLUMNS[:1])
        values = [index / 7, index % 2 == 0, "auto"][: 1 if index >= 70 else 3]
        writer.take(Row(index, values, bytes([index % 3] * len(values)), now + index, True, index != 50))
        if index % 9 == 0:
            writer.commit()
    writer.commit()
    writer.close()
    rows = list(archive.history(tmp_path, ["T", "on", "mode"], now + 1, now + 98))
    assert [row.values["T"] for row in rows] == [(index / 7, index % 3) for index in range(1, 99)]
    assert (rows[3].values, list(rows[-1].values)) == (
        {"T": (4 / 7, 1), "on": (True, 1), "mode": ("auto", 1)},
        ["T"],
    )
    assert [row.time for row in rows if not row.follows] == [50]


def test_both_records_stay_within_their_sizes_and_the_flight_record_still_begins_with_a_snapshot(tmp_path):
    columns, chance, now = [Column(f"T{n}", False, ()) for n in range(100)], random.Random(1), time.time()
    writer = archive.Archive(tmp_path, columns, Limits(DAY, 10**6, 10**6))
    for index in range(4000):
        values = [chance.random() for _ in columns]
        writer.take(Row(index, values, bytes(100), now + index, True))
        writer.take(
            Flight([["start", now + index, True]] * writer.wants_start + [["scan", now + index, values]])
        )
        if index % 30 == 29:
            writer.commit()
    writer.commit()
    writer.close()
    assert 1.5e6 < (tmp_path / "archive.db").stat().st_size < 2.4e6
    times = [row.time for row in archive.history(tmp_path, ["T0"], 0, float("inf"))]
    assert times == list(range(4000 - len(times), 4000))
    items = list(archive.flight(tmp_path, 0))
    assert (items[0][0], items[-1][1]) == ("start", now + 3999)

    writer = archive.Archive(tmp_path, columns, Limits(DAY, 10**5, 10**5))
    writer.commit()
    writer.close()
    assert (tmp_path / "archive.db").stat().st_size < 0.5e6, "a lower limit gives the room back"


def test_what_is_too_old_is_dropped(tmp_path):
    now = time.time()
    for age in (3 * DAY, 2 * DAY, 100, 0):  # each as a run of its own
        history, journal = (
            archive.Archive(tmp_path, COLUMNS, Limits(DAY, 10**9, 10**9)),
            store.Store(tmp_path, str(age), DAY),
        )
        history.take(Row(age, [1.0, True, "auto"], bytes(3), now - age, True))
        journal.take(Batch(1, now, [Notice(1, now - age, age, "info", "test", "something")], {}, True, []))
        for writer in (history, journal):
            writer.commit()
            writer.close()
    assert [row.time for row in archive.history(tmp_path, ["T"], 0, now + 1)] == [100, 0]
    assert [event.time for event in store.events(tmp_path, 0, now + 1)] == [100, 0]


def test_text_that_a_spreadsheet_would_run_as_a_formula_stays_text(processes):
    texts = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =HYPERLINK(1)", "a\r=1;@b\t+c", 'plain, "quoted"\nand long']
    journal = store.Store(processes.folder, "run", DAY)
    notices = [
        Notice(n, time.time(), 0, "info", text, text, text, (Change(text, text, -5.0),))
        for n, text in enumerate(texts)
    ]
    journal.take(Batch(1, time.time(), notices, {}, True, []))
    journal.commit()
    journal.close()
    assert processes.run("history", "--events", "--state", ".", "--csv", "events.csv").returncode == 0
    with (processes.folder / "events.csv").open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    for row, expected in zip(
        rows, [f"'{text}" for text in texts[:-2]] + ["a\n'=1;'@b\t'+c", texts[-1]], strict=True
    ):
        assert ({row[key] for key in ("source", "message", "who", "name", "old")}, row["new"]) == (
            {expected},
            "-5.0",
        )
