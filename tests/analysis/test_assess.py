"""`assess`, on loops whose state is known."""

import json
import math
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from typer.testing import CliRunner

from loopwright.analysis.assess import CONTROLLING, MANUAL, Record, assess_loop
from loopwright.analysis.assess.variance import harris_index
from loopwright.cli.app import app
from loopwright.core.signals import Kind
from loopwright.engine import Simulation
from loopwright.engine.continuity.flight import Recorder
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.plant import load
from loopwright.storage.archive import Archive
from loopwright.storage.items import Column, Flight, Limits, Row
from stiction import BAND, PROCESSES, record_of, simulate
from support import ROOT, flow, pid, plant_of

MEASURED = ROOT.parent / "shared/data/plant_flow_loop_stiction.txt"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def loops_of(*arguments):
    done = run("assess", "--json", *arguments)
    assert done.exit_code == 0, done.stderr
    return {one["loop"]: one for one in json.loads(done.stdout)["loops"]}


def in_theory(lag, delay, kp, ti, load_lag):
    """The error's answer to one shock of the load, and the share of its energy that comes within the delay."""
    pole, load_pole = math.exp(-1 / lag), math.exp(-1 / load_lag)
    below = np.convolve([1, -pole], [1, -1])
    above = np.concatenate([np.zeros(delay + 1), (1 - pole) * kp * np.array([1 + 1 / ti, -1])])
    closed = above + np.pad(below, (0, len(above) - len(below)))
    answer = lfilter(below, np.convolve(closed, [1, -load_pole]), np.eye(1, 5000)[0])
    return answer, np.sum(answer[: delay + 1] ** 2) / np.sum(answer**2)


TUNINGS = [
    (10, 3, 0.3, 10, 30),
    (10, 3, 1.5, 10, 30),
    (10, 3, 3.5, 10, 30),
    (3, 0, 0.2, 20, 10),
    (20, 12, 0.6, 20, 100),
]


@pytest.mark.parametrize("tuning", TUNINGS)
def test_the_harris_index_is_that_of_theory(tuning):
    answer, index = in_theory(*tuning)
    for seed in range(4):
        error = lfilter(answer, 1, np.random.default_rng(seed).normal(size=14_400))
        assert harris_index(error, tuning[1] + 1) == pytest.approx(index, abs=0.05)


def test_the_harris_index_of_a_simulated_plant_is_that_of_theory():
    plant = plant_of(
        f"blocks: {{LOOP: {pid(kp=0.3, sp=0)}, copy: {{type: calc, expr: GUST, out: LOAD}}}}",
        """
        models:
          gust: {type: constant, value: 0, ports: {out: GUST}}
          plant:
            type: transfer-matrix
            model: [[{gain: 1, lags: [10s], delay: 3s}, {gain: 1, lags: [30s]}]]
            ports: {in1: OUT, in2: LOAD, out1: PV}
        scenarios: {s: {duration: 4h, events: [{at: 0s, fault: {GUST: {noise: 1}}}]}}
        """,
    )
    record = record_of(Simulation(plant, "s"), 3)
    index = in_theory(*TUNINGS[0])[1]
    assert assess_loop(record).harris == pytest.approx(index, abs=0.05)
    unknown = assess_loop(replace(record, delay=None))
    assert unknown.harris is None
    assert unknown.harris_at_least < index


@pytest.mark.parametrize("process", PROCESSES)
def test_only_a_sticky_valve_is_called_sticky(process):
    for seed, upset in enumerate(("drift", "set point steps"), 500):
        healthy, tight, sticky = (
            assess_loop(simulate(PROCESSES[process], condition, upset, 0.02, seed))
            for condition in ("healthy", "over-tuned", "sticky")
        )
        assert (healthy.stiction, healthy.oscillating, tight.stiction) == ("no sign", False, "no sign")
        assert sticky.stiction == "likely"
        assert sticky.band == pytest.approx(BAND, rel=0.3)


def test_a_quick_sticky_loop_shows_in_a_long_record():
    assert assess_loop(simulate(PROCESSES["flow"], "sticky", "drift", 0.05, 70, 14_400)).stiction == "likely"


@pytest.mark.parametrize(("example", "loop"), [("heater", "TIC1"), ("wood-berry", "AIC1")])
def test_one_clean_step_is_neither_sticky_nor_poor(example, loop):
    found = assess_loop(record_of(Simulation(load(example), "step"), 8, loop))
    assert (found.stiction, found.oscillating, found.harris) == ("no sign", False, None)


def test_an_over_tuned_loop_cycles_at_its_ultimate_period():
    found = assess_loop(simulate(PROCESSES["temperature"], "over-tuned", "drift", 0.1, 7))
    # With 4.5 s of delay, a lag of 20 s and an integral time of 21.5 s, the phase is -180 degrees at 0.351 rad/s.
    assert found.period == pytest.approx(2 * math.pi / 0.351, rel=0.05)


@pytest.mark.skipif(not MEASURED.exists(), reason="the measured records are not beside the checkout")
def test_the_measured_flow_loop_of_xue_et_al_is_sticky():
    (found,) = loops_of(MEASURED).values()
    assert (found["loop"], found["stiction"], found["manual"], found["saturated"]) == (
        "2411FIC20102",
        "likely",
        0,
        None,
    )
    assert "2411FIC20102: The valve seems to stick" in run("assess", MEASURED).stdout


def noisy(count=1000, **changes):
    pv, out = np.random.default_rng(0).normal(50, 1, (2, count))
    return replace(Record("L", np.arange(float(count)), pv, np.full(count, 50.0), out, delay=2), **changes)


@pytest.mark.parametrize(
    ("record", "why"),
    [
        (noisy(1), "no record"),
        (noisy(120), "200 samples"),
        (noisy(delay=100), "2020 samples"),
        (noisy(mode=np.full(1000, MANUAL)), "in automatic"),
        (noisy(pv=np.full(1000, np.nan)), "in automatic"),
        (noisy(out=np.zeros(1000)), "output does not move"),
        (noisy(pv=50 + 0.1 * (np.arange(1000) // 40 % 2), times=np.arange(1000) * 0.1), "hardly moves"),
        (noisy(pv=50 + np.exp(-np.arange(1000) / 200)), "no random disturbance"),
        (noisy(limits=(0, 50)), "at a limit"),
        (noisy(times=np.cumsum(np.random.default_rng(1).uniform(1, 5, 1000))), "unevenly"),
    ],
)
def test_what_the_data_cannot_tell_is_not_known(record, why):
    found = assess_loop(record)
    assert (found.harris, found.harris_at_least) == (None, None)
    assert why in found.unknown["harris"]
    assert found.stiction in (None, "no sign")


def test_shares_are_of_the_recorded_time():
    times = np.concatenate([np.arange(600.0), 86_400 + np.arange(400.0)])
    rows = np.arange(1000)
    out, mode = np.where(rows < 350, 100.0, 40), np.where(rows < 250, MANUAL, CONTROLLING)
    found = assess_loop(noisy(times=times, out=out, mode=mode, limits=(0, 100)))
    assert (found.seconds, found.manual, found.saturated) == pytest.approx((1000, 0.25, 0.1))


def keep(plant, directory):
    """Record a scenario as the plant would, in virtual time."""
    simulation, recorder, start = Simulation(plant, "s"), Recorder(), time.time() - 3600
    signals = list(simulation.signals.values())
    columns = [Column(one.name, one.port.kind is Kind.SWITCH, one.port.choices) for one in signals]
    archive = Archive(directory, columns, Limits(1e6, 10**9, 10**9))
    recorder.start(start, Controller(plant), follows=False)
    archive.take(Flight(recorder.items))
    for now in simulation:  # as under --speed 10
        archive.take(
            Row(now, [one.value for one in signals], bytes(one.quality for one in signals), start + now / 10)
        )
    archive.commit()
    archive.close()


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    changes = {"GOOD": {}, "HAND": {}, "FULL": {"limits": [0, 45]}, "STICKY": {}}
    keys = {"kp": 0.8, "ti": "4s", "initial": 40, "limits": [0, 100]}
    blocks = ", ".join(
        f"{name}: {pid(pv=f'{name}_PV', out=f'{name}_V', **keys | more)}" for name, more in changes.items()
    )
    path = {"type": "transfer-function", "gain": 1, "lags": ["4s"], "delay": "2s"}
    models = {f"{name}_m": path | {"ports": {"in": f"{name}_V", "out": f"{name}_PV"}} for name in changes}
    faults = {f"{name}_PV": {"noise": 0.05} for name in changes} | {"STICKY_V": {"stiction": 2}}
    events = [{"at": "0s", "fault": faults}, {"at": "600s", "set": {"HAND.mode": "manual"}}]
    scenarios = {"s": {"duration": "1199s", "events": events}}
    directory = tmp_path_factory.mktemp("state")
    keep(
        plant_of(f"blocks: {{{blocks}}}", f"models: {flow(models)}", f"scenarios: {flow(scenarios)}"),
        directory,
    )
    return directory


def test_a_plants_history_is_ranked_worst_first(state):
    found = loops_of("--state", state)
    assert list(found) == ["STICKY", "FULL", "HAND", "GOOD"]
    assert found["HAND"]["manual"] == pytest.approx(0.5)
    assert found["FULL"]["saturated"] > 0.95
    assert (found["GOOD"]["seconds"], found["GOOD"]["delay"], found["GOOD"]["findings"]) == (1200, 2, [])
    assert loops_of("--state", state, "--loop", "GOOD", "--delay", "GOOD=5s")["GOOD"]["delay"] == 5


def test_an_export_of_the_history_gives_the_same(state, tmp_path):
    assert run("history", "--state", state, "--csv", tmp_path / "all.csv").exit_code == 0
    exported = loops_of(tmp_path / "all.csv", "--time", "plant_time", "--delay", "2s", "--limits", 0, 100)
    for name in ("STICKY", "HAND", "GOOD"):
        assert exported[name]["cells"] == loops_of("--state", state, "--loop", name)[name]["cells"]


def test_columns_and_numbered_modes_can_be_named(tmp_path):
    rows = (f"{row};{50 + row % 7},5;50;{row % 5};{4 + row // 75}" for row in range(100))
    (file := tmp_path / "a.csv").write_text("\n".join(["t;flow;aim;valve;state", *rows]))
    options = (file, "--pv", "flow", "--sp", "aim", "--out", 4, "--mode", "state")
    assert "state has the mode 4; say which mean automatic" in run("assess", *options).stderr
    assert loops_of(*options, "--auto", 4)["flow"]["manual"] == pytest.approx(0.25)
    assert "give --pv, --sp and --out" in run("assess", file).stderr


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (["--loop", "STIKY"], 2, "did you mean STICKY?"),
        (["--delay", "8"], 2, "has no unit"),
        (["--pv", "x"], 2, "describe a file"),
        (["--since", "2999-01-01"], 1, "no history of that time"),
    ],
)
def test_a_mistake_is_named(state, options, status, words):
    done = run("assess", "--state", state, *options)
    assert (done.exit_code, done.stdout) == (status, "")
    assert words in done.stderr
