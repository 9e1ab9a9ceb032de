"""A step or relay test of a running loop, and how the loop is left however the test ends."""

import json
import signal
from types import SimpleNamespace

import numpy as np
import pytest

from harness import connect
from loopwright.analysis.identify import identify
from loopwright.blocks.laws.pid import Pid
from loopwright.core import Refused
from loopwright.engine import Simulation
from loopwright.engine.continuity.snapshot import restore, snapshot
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Bump, EndBump, Force, Reset, decode, encode
from loopwright.engine.scan.controller import Controller
from loopwright.processes.control import bump_watch
from support import BAD, GOOD, UNCERTAIN, Bench, pid, plant_of, read_csv, until

STEP = Bump("L", 10, 100, (30, 70))
TRIP = "interlocks: {hot: {when: AUX > 1, outputs: {OUT: 0}}, other: {when: AUX < -1, outputs: {PUMP: off}}}"
both_modes = pytest.mark.parametrize("mode", ["auto", "manual"])


def stepped(*more, **keys):
    """At rest at 40, then twenty seconds into a test."""
    bench = Bench(f"blocks: {{L: {pid(**keys)}}}", TRIP, *more)
    assert bench.scan(STEP, times=20) == [None]
    assert (bench["L.mode"], bench.written["OUT"]) == ("manual", 50)
    return bench


def state(bench):
    return bench["L.mode"], bench.written["OUT"], bench.controller.bumps.run


@both_modes
def test_a_step_goes_out_and_back_and_the_loop_is_as_it_was(mode):
    bench, outputs = Bench(f"blocks: {{L: {pid(mode=mode)}}}"), []
    for second in range(110):
        bench.scan(*[STEP] * (second == 0))
        outputs.append(bench.written["OUT"])
    assert outputs == [40] * 10 + [50] * 50 + [40] * 50
    assert state(bench) == (mode, 40, None)


@pytest.mark.parametrize("gain", [2, -2])
def test_a_relay_finds_its_direction_and_its_record_gives_the_plant(gain):
    bench, pv, queue = Bench(f"blocks: {{L: {pid(mode='manual')}}}"), 0.0, [40.0] * 3
    bench.scan(Bump("L", 5, 300, (45, 55), band=1))
    for _ in range(310):
        queue.append(bench.written["OUT"])
        pv += (gain * (queue.pop(0) - 40) - pv) * (1 - np.exp(-1 / 20))
        bench.scan(PV=50 + pv)
    assert (state(bench), set(queue)) == (("manual", 40, None), {40})
    times, outputs, pvs = np.transpose(bench.controller.bumps.trace.rows)
    assert set(outputs) == {35, 40, 45}
    assert np.count_nonzero(np.diff(outputs)) > 15
    model = identify(times, {"out": outputs}, pvs).effects[0].model()
    assert (model["gain"], *model["lags"], model["delay"]) == pytest.approx((gain, 20, 3), rel=1e-3)


@both_modes
@pytest.mark.parametrize(
    ("commands", "inputs", "why"),
    [
        ([], {"PV": 70.5}, "PV has reached 70.5, outside 30 to 70"),
        ([], {"PV": 29}, "PV has reached 29"),
        ([], {"PV": (50.0, BAD)}, "PV is bad"),
        ([], {"PV": (50.0, UNCERTAIN)}, "PV is uncertain"),
        ([Force("PV", 50, 1)], {}, "PV is uncertain"),
        ([], {"AUX": -2}, "other has tripped"),
        ([{"L.kp": 3}], {}, "someone has set L.kp"),
        ([EndBump(role="operator")], {}, "it was cancelled"),
    ],
)
def test_an_abort_takes_the_output_back_in_the_next_scan(mode, commands, inputs, why):
    bench = stepped(mode=mode)
    bench.scan(*commands, times=2, **inputs)
    assert bench.written["OUT"] == 40
    assert bench.said(f"its test ends, because {why}")
    bench.scan(times=5, PV=50)
    assert state(bench) == (mode, 40, None)


def test_an_output_that_a_trip_has_taken_is_not_moved_after_the_reset():
    bench = stepped(mode="manual")
    bench.scan(times=5, AUX=2)
    assert state(bench) == ("manual", 0, None)
    assert bench.scan(Reset("hot"), times=5, AUX=0) == [None]
    assert state(bench) == ("manual", 0, None)


def test_an_output_that_a_lost_link_left_stepped_is_taken_back_on_its_return():
    bench = stepped(mode="manual")
    bench.scan(PV=(50.0, UNCERTAIN), reports=[OutputReport("OUT", UNCERTAIN)], times=5)
    bench.scan(PV=(50.0, BAD), AUX=-2, reports=[OutputReport("OUT", BAD, 50.0)], times=200)
    assert bench.written["OUT"] == 50
    bench.scan(PV=50, reports=[OutputReport("OUT", GOOD)], times=6)
    assert state(bench) == ("manual", 40, None)


def test_a_device_that_was_reset_is_not_started_again():
    bench = stepped(mode="manual")
    bench.scan(reports=[OutputReport("OUT", GOOD, 0.0, was_reset=True)], times=6)
    assert state(bench) == ("manual", 0, None)


@pytest.mark.parametrize(
    ("entry", "mode", "out"),
    [({"L.out": 12}, "manual", 12), ({"L.mode": "manual"}, "manual", 40), ({"L.mode": "auto"}, "auto", 50)],
)
def test_an_operators_entry_stands(entry, mode, out):
    bench = stepped()
    assert bench.scan(entry, times=100) == [None]
    assert state(bench) == (mode, out, None)


def test_the_loops_own_rules_hold():
    bench = stepped(rate_limit="2/s", sp_tracks_pv=["manual"])
    outputs = [bench.scan(PV=71) or bench.written["OUT"] for _ in range(6)]
    assert outputs == [50, 48, 46, 44, 42, 40]
    bench.scan(times=3)
    assert (bench["L.mode"], bench["L.sp"]) == ("auto", 50)
    bench = stepped(on_bad=7)
    bench.scan(PV=(50.0, BAD), times=2)
    assert state(bench) == ("auto", 7, None)


def test_a_restart_remembers_the_mode_from_before_the_test():
    bench = stepped()
    with pytest.raises(Refused, match="a test of L is under way"):
        bench.reload()
    bench.restart()
    bench.scan()
    assert bench["L.mode"] == "auto"
    assert bench.said("before the test its output was 40")


def test_a_snapshot_and_a_recorded_command_carry_the_test():
    assert decode(json.loads(json.dumps(encode(STEP)))) == STEP
    bench = stepped()
    saved, bench.controller = json.loads(json.dumps(snapshot(bench.controller))), Controller(bench.plant)
    restore(bench.controller, saved)
    bench.scan(times=90)
    assert state(bench) == ("auto", 40, None)


@pytest.mark.parametrize(
    ("command", "inputs", "why"),
    [
        (Bump("M", 10, 100, (30, 70)), {}, "there is no loop M"),
        (Bump("L", 61, 100, (30, 70)), {}, "from 40 to 101, but L.out must be within 0 to 100"),
        (Bump("L", 41, 100, (30, 70), band=1), {}, "from 40 to -1"),
        (Bump("L", 10, 100, (30, 50.5), band=1), {}, "no room within 30 to 50.5"),
        (Bump("L", 10, 5, (30, 70)), {}, "at least 20s"),
        (Bump("L", 0, 100, (30, 70)), {}, "must not be zero"),
        (Bump("L", 10, 100, (30, 70), role="operator"), {}, "role of engineer"),
        (STEP, {"PV": (50.0, BAD)}, "PV is bad"),
        (STEP, {"AUX": 2}, "hot is tripped, and holds OUT"),
    ],
)
def test_what_is_refused_changes_nothing(command, inputs, why):
    bench = Bench(f"blocks: {{L: {pid()}}}", TRIP)
    bench.scan(**inputs)
    assert why in bench.scan(command)[0]
    assert (bench["L.mode"], bench.controller.bumps.run) == ("auto", None)


def test_there_is_one_test_at_a_time():
    assert stepped().scan(STEP, EndBump("another")) == [
        "a test of L is under way",
        "that test is not under way",
    ]


PLANT = """
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    timeout: 5s
    inputs: {PV: {input: 0, type: float32}}
    outputs: {OUT: {holding: 0, type: float32, range: [0, 100], safe: 0}}
blocks:
  L: {type: pid, pv: PV, out: OUT, sp: 50, mode: manual, action: reverse, kp: 0.5, ti: 10s}
models:
  m: {type: transfer-function, gain: 2, lags: [4s], delay: 1s, rest: {in: 40, out: 50}, ports: {in: OUT, out: PV}}
"""


@pytest.mark.parametrize("lost", [20, 41, 41.2, 41.4])
def test_a_device_that_falls_silent_is_put_back_when_it_answers(lost):
    """Also in the very scans in which an abort is taking the output back."""
    events = f"[{{at: {lost}s, fault: {{rack: {{silent: true}}}}}}, {{at: 70s, fault: {{rack: {{}}}}}}]"
    scenarios = f"scenarios: {{s: {{duration: 90s, events: {events}}}}}"
    simulation = Simulation(plant_of(PLANT, scenarios, tasks="{main: {period: 200ms}}"), "s")
    bumps, real = simulation.controller.bumps, {}
    for now in simulation:
        if now == 1:
            bumps.begin(STEP)
        if now == 41:
            bumps.end("it was cancelled")
        real[now] = simulation.signals["m.in"].value
    assert (real[19], real[90], bumps.run) == (50, 40, None)


def test_from_the_terminal(processes):
    processes.file(PLANT, tasks="{main: {period: 200ms}}")
    plant = processes.start("hil", "plant.yaml", "--speed", 10, "--state", "state")
    connect(plant, processes.folder / "state").close()
    bump = "bump", "L", "--step", -5, "--within", 30, 60, "--state", "state"

    def now():
        client = connect(plant, processes.folder / "state")
        found = client.ask({"do": "get", "names": ["OUT", "L.kp"]})["signals"]
        client.close()
        return [one["value"] for one in found.values()]

    done = processes.run(*bump, "--duration", "40s", "--csv", "test.csv", "--json")
    assert done.returncode == 0, done.log()
    result = json.loads(done.out)
    assert result["model"]["gain"] == pytest.approx(2, rel=0.05)
    assert (result["block"]["pv"], result["block"]["action"], now()) == ("PV", "reverse", [40, 0.5])
    assert "L.pv" in str(read_csv(processes.folder / "test.csv"))

    for number, status in ((signal.SIGINT, 1), (signal.SIGKILL, -signal.SIGKILL)):
        terminal = processes.start(*bump, "--duration", "4min", "--relay", 1)
        until(lambda: now()[0] != 40)
        terminal.send_signal(number)
        assert terminal.wait(60) == status
    until(lambda: "its terminal has fallen silent" in plant.log() and now()[0] == 40)
    assert "because it was cancelled" in plant.log()
    plant.terminate()
    plant.wait(60)
    assert processes.run("replay", "--state", "state").returncode == 0


def test_the_silence_of_a_terminal_counts_from_the_start_of_its_test(monkeypatch):
    bench, asked, now = Bench(f"blocks: {{L: {pid()}}}"), [], 1000.0
    monkeypatch.setattr(bump_watch, "time", SimpleNamespace(monotonic=lambda: now))
    watch = bump_watch.BumpWatch(asked.append)
    assert bench.scan(Bump("L", 5, 30, (0, 100), token="first")) == [None]
    for seconds, endings in ((0, 0), (4.9, 0), (0.2, 1)):
        now += seconds
        watch.look(bench.controller.bumps)
        assert len(asked) == endings


def test_a_loop_that_measures_through_previous_can_be_tested():
    bench = Bench(f"blocks: {{L: {pid(pv='previous(PV)')}}}")
    assert bench.scan(Bump("L", 5, 30, (0, 100)), times=6) == [None]
    assert bench.written["OUT"] == 45


@pytest.mark.parametrize("method", ["check", "enter"])
def test_a_users_law_that_raises_does_not_stop_the_scan(method):
    def broken(*_):
        raise ZeroDivisionError("oops")

    bench = Bench(f"blocks: {{L: {pid(type='own')}}}", types={"own": type("Own", (Pid,), {method: broken})})
    (reply,) = bench.scan(STEP, times=110)
    assert reply is None if method == "enter" else "L failed while checking it" in reply
    assert state(bench) == ("auto", 40, None)


def test_a_loop_with_no_integral_keeps_its_bias():
    """It rests away from its set point, so with a bias taken afresh it would move on to 20."""
    bench = Bench(f"blocks: {{L: {pid(ti=None)}}}")
    bench.scan()
    bench.scan(times=300, PV=55)
    assert bench.written["OUT"] == pytest.approx(30)
    assert bench.scan(STEP, times=400) == [None]
    assert state(bench) == ("auto", pytest.approx(30), None)


def test_a_track_condition_that_would_act_in_auto_ends_the_test():
    bench = stepped(track={"when": "PV2 > 60", "value": 0})
    bench.scan(times=2, PV2=61)
    assert state(bench) == ("auto", 0, None)
    assert bench.said("its test ends, because its track condition holds")
    bench = stepped(track={"when": "PV2 > 60", "value": 0}, mode="manual")
    bench.scan(times=2, PV2=61)
    assert bench.written["OUT"] == 50


def test_a_bad_track_condition_does_not_hold_the_output_stepped():
    bench = stepped(track={"when": "PV2 > 60", "value": 0})
    bench.scan(times=6, PV2=(50.0, BAD))
    assert state(bench) == ("auto", 40, None)
