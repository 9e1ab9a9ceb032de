"""docs/stress.md and docs/upsets.md, as their pages have them."""

import re
import shlex
from pathlib import Path

import pytest

from deployed import command
from loopwright.plantfile import Plant
from support import ROOT


def examples(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def without_numbers(text):
    return [re.sub(r"\d+(\.\d+)?", "#", line) for line in text.splitlines()]


def append(file, text):
    Path(file).write_text(Path(file).read_text() + text)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_new_user_breaks_an_invariant_reads_why_and_mends_it(processes):
    init, sim, stress, read_why, _ = (shlex.split(line)[1:] for line in examples("stress.md", "sh"))
    invariant, habit = examples("stress.md", "yaml")
    printed, journal = examples("stress.md", "text")
    assert command(*init).exit_code == 0
    append(sim[1], invariant)
    assert command(*sim).stdout.count("ok      invariant no-blind-heating") == 2

    done = processes.run(*stress)
    assert done.returncode == 1
    heading, _, breach, advice, *_ = without_numbers(printed)
    assert {heading, breach, advice} <= set(without_numbers(done.out.replace("1 run,", "1 runs,")))

    (read_why[1],) = re.findall(r"loopwright sim (found/no-blind-heating.*)", done.out)
    why = command(*read_why)
    assert why.exit_code == 1
    said = without_numbers(why.stderr + why.stdout)
    assert [line for line in without_numbers(journal) if line not in said and "is down" not in line] == [
        "..."
    ]
    assert "<h3>actual(HV1)</h3>" in Path(read_why[-1]).read_text()

    append(read_why[1], habit)
    assert command(*read_why).exit_code == 0


def test_the_pump_runs_through_a_short_crash_and_not_through_a_long_one():
    plant, habits = examples("upsets.md", "yaml")
    (sim,) = (shlex.split(line)[1:] for line in examples("upsets.md", "sh"))
    Path(sim[1]).write_text(plant)
    assert command(*sim).exit_code == 0
    Path(sim[1]).write_text(plant.replace("crash: 5s", "crash: 20s"))
    assert "FAILED  after 15s, before 3min, always actual(PUMP)" in command(*sim).stdout
    assert Plant(plant.split("habits:")[0] + habits).warnings == []
