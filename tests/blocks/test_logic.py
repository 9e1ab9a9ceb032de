"""Timers, latches, switching and sources. A string is a signal, scan by scan: # on, . off, ? bad."""

import itertools
import math

import numpy as np
import pytest

from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Reset
from support import BAD, GOOD, UNCERTAIN, Bench, flow, through


def drawn(keys, picture):
    inputs = [{"#": 1, ".": 0, "?": math.nan, "r": -1}[mark] for mark in picture]
    return "".join("?" if value is None else ".#"[value] for value in through(keys, inputs))


def timer(kind):
    return {"type": "timer", "kind": kind, "when": "PV > 0", "time": "3s", "reset": "PV < 0"}


@pytest.mark.parametrize(
    ("keys", "given", "expected"),
    [
        (timer("on-delay"),  ".##.#####..###?#####", ".......##.....?#####"),
        (timer("on-delay"),  "#####", "...##"),
        (timer("off-delay"), "..#..#.....#r..", "..#######..#..."),
        (timer("pulse"),     ".#.#...######..#r..", ".###...###.....#..."),
        (timer("pulse"),     "###.", "...."),
        (timer("retentive"), ".##..##...r#", "......####.."),
        ({"type": "edge", "when": "PV > 0"}, "#.##.?#?#", "..#..?#?."),
        ({"type": "edge", "when": "PV > 0", "edge": "falling"}, ".##..", "...#."),
        ({"type": "edge", "when": "PV > 0", "edge": "both"}, ".##..", ".#.#."),
        ({"type": "latch", "set": "PV > 0", "reset": "PV < 0"}, ".#.?.r.?.", ".##?#..?."),
        ({"type": "latch", "set": "PV != 0", "reset": "PV < 0"}, "#r.", "#.."),
        ({"type": "latch", "set": "PV != 0", "reset": "PV < 0", "dominant": "set"}, ".r.", ".##"),
    ],
)  # fmt: skip
def test_the_timing_diagram(keys, given, expected):
    assert drawn(keys, given) == expected


def test_a_timer_counts_the_slots_that_passed():
    assert through(timer("on-delay") | {"time": "5s"}, [0, 1, 1, 1, 1], "elapsed", skip=1) == [0, 0, 2, 4, 5]


def test_a_counter_counts_both_ways_and_is_uncertain_after_a_gap_until_it_is_reset():
    keys = {"type": "counter", "when": "PV > 0", "down": "PV < 0", "preset": 2}
    assert through(keys, [1, 0, 1, 1, 0, 1, -1]) == [0, 0, 1, 1, 1, 2, 1]
    assert through(keys, [1, 0, 1, 1, 0, 1, -1], "done") == [False] * 5 + [True, False]
    bench = Bench(f"blocks: {{B: {flow(keys)}}}")
    assert [bench.scan(PV=pv) or bench.quality("B.out") for pv in (math.nan, 0, 1)] == [
        BAD,
        UNCERTAIN,
        UNCERTAIN,
    ]
    bench.scan(Reset("B"))
    assert (bench["B.out"], str(bench.quality("B.out"))) == (0, "good")


HEATER = {"type": "on-off", "pv": "PV", "sp": 50, "action": "reverse", "hysteresis": 2}


def test_on_off_switches_at_the_edges_of_its_band():
    readings = [50, 49.1, 48.9, 50.9, 51.1, 49.1]
    assert through(HEATER, readings) == [False, False, True, True, False, False]
    assert through(HEATER | {"action": "direct"}, readings) == [False, False, False, False, True, True]


def test_on_off_keeps_its_least_times_from_the_start_on():
    found = through(HEATER | {"min_on": "3s", "min_off": "2s"}, [40, 40, 40, 60, 60, 60, 40, 40, 40])
    assert found == [False, False, True, True, True, False, False, True, True]


def test_on_off_on_a_bad_measurement_goes_safe_and_does_not_start_again_by_itself():
    bench = Bench(f"blocks: {{B: {flow(HEATER | {'out': 'PUMP'})}}}")
    states = [
        bench.scan(PV=pv) or bench.written["PUMP"] for pv in (40, math.nan, 40, *[math.nan] * 3, 40, 40)
    ]
    assert states == [True, True, True, True, True, False, False, False]
    bench.scan(Reset("PUMP"))
    assert bench.written["PUMP"]


TRIP = "interlocks: {t: {when: AUX > 1, reset: auto, outputs: {PUMP: false}}}"


def test_on_off_counts_its_least_times_from_a_trip():
    bench = Bench(f"blocks: {{B: {flow(HEATER | {'out': 'PUMP', 'min_on': '60s', 'min_off': '9s'})}}}", TRIP)
    bench.scan(PV=40, times=12)
    assert bench.written["PUMP"]
    bench.scan(AUX=2, times=2)
    assert [bench.scan(AUX=0) or bench.written["PUMP"] for _ in range(10)].index(True) == 8
    bench.scan(AUX=2, PV=99, times=2)
    assert not any(bench.scan(AUX=0) or bench.written["PUMP"] for _ in range(70))


@pytest.mark.parametrize(
    "keys",
    [
        {"type": "timer", "when": "PV > 10", "time": "3s"},
        {"type": "time-proportioning", "in": "PV", "cycle": "8s"},
    ],
    ids=lambda keys: keys["type"],
)
@pytest.mark.parametrize(
    "fault", [{"PV": math.nan, "times": 6}, {"reports": [OutputReport("PUMP", GOOD, False, True)]}]
)
def test_a_block_that_switches_by_itself_does_not_restart_a_stopped_output(keys, fault):
    bench = Bench(f"blocks: {{B: {flow(keys | {'out': 'PUMP'})}}}")
    bench.scan(times=9)
    assert bench.written["PUMP"]
    bench.scan(**fault)
    assert not any(bench.scan(PV=pv) or bench.written["PUMP"] for pv in [50] * 20 + [0] + [50] * 20)
    assert any(bench.scan(*[Reset("PUMP")] * (n == 0)) == [] and bench.written["PUMP"] for n in range(10))


def test_lengthening_a_timer_that_has_long_run_out_does_not_drop_it():
    bench = Bench(f"blocks: {{B: {flow(timer('on-delay'))}}}")
    bench.scan(times=100)
    bench.scan({"B.time": "10s"})
    assert bench["B.out"]


def spells(states):
    """The lengths of the on spells and of the off spells, less the first and the last."""
    edges = np.flatnonzero(np.diff(np.array(states, dtype=int))) + 1
    lengths = [(states[start], end - start) for start, end in itertools.pairwise(edges)]
    return [[length for on, length in lengths if on == wanted] for wanted in (True, False)]


@pytest.mark.parametrize("least", [0, 3])
@pytest.mark.parametrize("share", [0, 2, 12.5, 33, 50, 88, 97, 100])
def test_time_proportioning_gives_its_share_in_the_long_run_and_keeps_its_least_times(share, least):
    keys = {
        "type": "time-proportioning",
        "in": "PV",
        "cycle": "20s",
        "min_on": f"{least}s",
        "min_off": f"{least}s",
    }
    states = through(keys, [share] * 4000)
    assert 100 * np.mean(states) == pytest.approx(share, abs=0.2)
    on, off = spells(states)
    assert min(on + off, default=least) >= least
    assert len(on) <= 200


def test_a_pulse_ends_as_soon_as_the_input_falls_and_comes_only_once_in_a_cycle():
    keys = {"type": "time-proportioning", "in": "PV", "cycle": "10s"}
    assert through(keys, [80, 80, 80, 10, 10, 90, 90, 90, 90, 90, 90]) == [True] * 3 + [False] * 7 + [True]
    assert through(keys, [100, 100, 0]) == [True, True, False]


def test_a_loop_behind_time_proportioning_tracks_an_interlock():
    loop = {"type": "pid", "pv": "PV", "sp": 55, "mode": "auto", "action": "reverse", "kp": 2, "ti": "10s"}
    blocks = {"L": loop, "P": {"type": "time-proportioning", "in": "L.out", "cycle": "10s", "out": "PUMP"}}
    bench = Bench(
        f"blocks: {flow(blocks)}", "interlocks: {t: {when: AUX > 1, reset: auto, outputs: {PUMP: false}}}"
    )
    assert bench.plant.warnings == []
    bench.scan(times=500)
    assert bench["L.out"] == 100
    bench.scan(AUX=2, times=50)
    assert (bench["L.actual_mode"], bench["L.out"], bench.written["PUMP"]) == ("tracking", 0, False)
    bench.scan(AUX=0, times=4)
    assert bench["L.out"] == pytest.approx(3)


def source(kind, scans, **keys):
    return (
        np.array(
            through({"type": kind, "base": 10, "amplitude": 2, "at": "2s"} | keys, [0] * (scans + 2))[2:]
        )
        / 2
        - 5
    )


def test_the_shapes():
    assert list(source("step", 4, duration="3s")) == [1, 1, 1, 0]
    assert list(source("ramp", 6, duration="4s")) == [0, 0.25, 0.5, 0.75, 1, 1]
    assert list(source("triangle", 10, period="8s")) == [0, 0.5, 1, 0.5, 0, -0.5, -1, -0.5, 0, 0.5]
    assert list(source("triangle", 7, period="8s", cycles=0.5)) == [0, 0.5, 1, 0.5, 0, 0, 0]
    assert source("sine", 30, period="7s") == pytest.approx(np.sin(2 * np.pi * np.arange(30) / 7))
    assert list(source("pulse-train", 8, period="3s", width="1s", cycles=2)) == [1, 0, 0, 1, 0, 0, 0, 0]


def test_a_source_begins_afresh_each_time_its_condition_comes():
    keys = {"type": "ramp", "amplitude": 4, "duration": "4s", "when": "PV > 0"}
    assert through(keys, [0, 1, 1, 1, 0, 1, 1]) == [0, 0, 1, 2, 0, 0, 1]
    assert through(keys, [1, 1, 1, math.nan, 1]) == [0, 1, 2, None, 3], "a bad sample is no new beginning"


@pytest.mark.parametrize("bits", range(3, 17))
def test_a_prbs_has_the_autocorrelation_of_a_maximal_sequence(bits):
    length = 2**bits - 1
    values = source("prbs", length, interval="1s", bits=bits)
    correlation = np.fft.irfft(abs(np.fft.rfft(values)) ** 2, length)
    assert np.array_equal(np.round(correlation), [length] + [-1] * (length - 1))
