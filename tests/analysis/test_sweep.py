"""`sweep`, on a proportional loop whose offset has a closed form."""

import json
import os
import signal
from pathlib import Path

import pytest

from harness import children
from loopwright.analysis.sweep.plan import parameter_of, plan
from loopwright.plantfile.editing import replaced
from support import plant_of, read_csv, until

PLANT = """
blocks:
  C: {type: pid, pv: PV, out: OUT, sp: 0, mode: auto, action: reverse, kp: 2}
models:
  tank: {type: transfer-function, gain: 1, lags: &lags [20s], ports: {in: OUT, out: PV}}
  twin: {type: transfer-function, gain: 1, lags: *lags}
scenarios:
  step:
    duration: 200s
    events: [{at: 0s, set: {C.sp: 10}}]
    expect: [{after: 190s, always: PV > 7}]
    show: [PV]
"""


def test_a_grid_gives_the_offsets_of_theory_and_a_page(processes, page):
    done = processes.run(
        *("sweep", processes.file(PLANT), "--vary", "C.kp=-1,1,3,'=<b>'", "--vary", "tank.gain=1..3:3"),
        *("--csv", "runs.csv", "--report", "runs.html"),
    )
    assert done.returncode == 1
    assert "run 1 not loaded: blocks.C.kp: it cannot be negative" in done.out
    assert done.out.endswith("4 of 12 runs (33.3 %) met expect; 6 did not load.\n")
    assert "12 of 12 runs" in done.log()
    rows = read_csv(processes.folder / "runs.csv")
    assert rows[-1]["C.kp"] == "'=<b>"
    for row in rows[3:9]:
        gain = float(row["C.kp"]) * float(row["tank.gain"])
        assert float(row["PV"]) == pytest.approx(10 * gain / (1 + gain), rel=1e-6)
        assert row["result"] == ("passed" if gain > 7 / 3 else "failed")
    page.goto((processes.folder / "runs.html").as_uri())
    assert page.locator("#runs tr").count() == 13
    assert page.locator("#runs tr").last.locator("td").nth(1).inner_text() == "=<b>"
    assert page.locator("canvas").count() == 1 + 2 * (page.locator("h3").count() - 1) > 1
    assert len(page.asked) == 1


def test_a_random_spread_is_the_same_on_any_number_of_cores(processes):
    file = processes.file(PLANT.replace("set: {C.sp: 10}", "set: {C.sp: 10}, fault: {PV: {noise: 0.1}}"))
    options = ("sweep", file, "--vary", "tank.gain=+-50%", "--vary", "seed=1..99", "--random", 6, "--json")
    one, three = (processes.run(*options, "--jobs", jobs).out for jobs in (1, 3))
    assert one == three
    assert len({run["figures"]["PV"] for run in json.loads(one)["runs"]}) == 6


def test_a_run_that_dies_takes_no_other_with_it(processes):
    (processes.folder / "mine.py").write_text(
        "import os\nfrom loopwright.blocks.calc import Calc\n"
        "class Mine(Calc):\n    def step(self, tick):\n        if self.config.label == 'die':\n            os._exit(9)\n"
    )
    file = processes.file(PLANT.replace("blocks:", "blocks:\n  M: {type: 'mine.py:Mine', expr: PV}"))
    done = processes.run("sweep", file, "--vary", "M.label=a,die,b", "--vary", "C.kp=5")
    assert "run 2 crashed: its process ended with status 9" in done.out
    assert "2 of 3 runs" in done.out


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_stopping_it_leaves_no_process(processes, stop):
    options = ("--vary", "scenarios.step.duration=200s,300d,301d", "--jobs", 2)
    process = processes.start("sweep", processes.file(PLANT), *options, start_new_session=True)
    until(lambda: "1 of 3" in process.log() and len(children(process.pid)) == 2)
    workers = children(process.pid)
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
    out = process.communicate(timeout=60)[0]  # the workers hold no copy of this pipe

    def has_ended(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().split()[2] == "Z"
        except OSError:
            return True

    until(lambda: all(map(has_ended, workers)))
    assert "Traceback" not in process.log()
    if stop == signal.SIGINT:
        assert (process.returncode, "stopped short of its 3" in out) == (1, True)


def parameter(text, plant=plant_of(PLANT)):  # noqa: B008
    return parameter_of(plant, "step", text)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("C.kp=0.1..0.5", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("C.kp=0.01..100:3:log", [0.01, 1, 100]),
        ("C.ti=30s..2min:3", ["30s", "75s", "120s"]),
        ("C.rate_limit=1/min..2/min:2", ["1/min", "2/min"]),
        ("tank.lags[0]=±10%:3", ["18s", "20s", "22s"]),
        ("tank.lags=[1s, 2s],[3s]", [["1s", "2s"], ["3s"]]),
        ("tank.rest.in=-2..-1:2", [-2, -1]),
        ("scenarios.step.events[0].set.C.sp=+-50%:2", [5, 15]),
        ("tasks.main.period=1s,500ms", ["1s", "500ms"]),
    ],
)
def test_values_are_spelt_as_in_the_file(text, values):
    assert parameter(text).values == values


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("tnak.gain=1", "did you mean tank"),
        ("tank.gian=1", "did you mean gain"),
        ("tank.lags[1]=1s", "list of 1"),
        ("C.kp.x=1", "vary it whole"),
        ("C=1", "one of its keys"),
        ("C.kp", "NAME=VALUES"),
        ("C.kp=4..1", "no range"),
        ("C.kp=1..4:x", "no values"),
        ("C.kp=.nan", "no values"),
        ("C.kp=0..1:log", "above zero"),
        ("C.ti=1..4s", "no unit"),
        ("C.ti=+-5%", "no one number"),
    ],
)
def test_a_mistake_is_named(text, words):
    with pytest.raises(ValueError, match=words):
        parameter(text)


def test_an_alias_keeps_its_value():
    models = replaced(plant_of(PLANT).document, parameter("tank.lags[0]=1s").path, "1s")["models"]
    assert (models["tank"]["lags"], models["twin"]["lags"]) == (["1s"], ["20s"])


def test_draws_are_even_and_depend_only_on_the_seed_and_the_name():
    kp, gain = parameter("C.kp=1..3"), parameter("tank.gain=1,2")
    draws = [row[0] for row in plan([kp], 2000, 0)]
    assert sorted(draws)[::500] == pytest.approx([1, 1.5, 2, 2.5], abs=0.06)
    assert [row[1] for row in plan([gain, kp], 10, 0)] == draws[:10] != [row[0] for row in plan([kp], 10, 1)]
