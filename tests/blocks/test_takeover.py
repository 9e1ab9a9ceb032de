"""What a restart, an edit or a held output must leave as it is."""

import json

import pytest

from loopwright.engine.continuity.snapshot import restore, snapshot
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Force, Set
from loopwright.engine.scan.controller import Controller
from support import BAD, GOOD, RACK, ROOT, Bench, flow, loop_keys

PI = loop_keys("pid", action="reverse", kp=2, ti="10s", out=None)
OWN, CROSS = ({"gain": gain, "lags": ["20s"]} for gain in (2, 1))
DECOUPLER = {"type": "decoupler", "inputs": ["A.out", "B.out"], "model": [[OWN, CROSS], [CROSS, OWN]]}
LOW = {"type": "selector", "select": "low", "inputs": ["A.out", "B.out"], "out": "OUT"}


def blocks(**entries):
    return f"blocks: {flow(entries)}"


def held_on_a_noisy_value(reader, **entries):
    """What reads S.out1 is taken over, and answers with a value that follows the noise of PV2."""
    inner = PI | {"pv": "PV2", "sp": "S.out1", "mode": "cascade", "out": "OUT", "sp_tracks_pv": ["manual"]}
    if reader == "ratio":
        entries["H"] = {"type": "ratio", "in": "S.out1", "ratio": "PV2", "out": "OUT"}
    elif reader == "loop":
        entries["H"] = inner
    else:
        entries["T"] = {"type": "table", "in": "S.out1", "points": [[0, 0], [100, 100]]}
        entries["H"] = inner | {"sp": "T.out"}
    level = 1 if reader == "ratio" else 50
    bench = Bench(blocks(**entries), inputs={"PV2": level})
    bench.scan(times=2)
    assert bench.scan(Force("OUT", 40) if reader == "ratio" else {"H.mode": "manual"}, times=4) == [None]
    for scan in range(60):
        bench.scan(PV=55, PV2=level * (1 + scan % 2 / 500))
    return bench


@pytest.mark.parametrize("reader", ["loop", "ratio", "table"])
def test_a_loop_can_still_cool_while_the_heating_is_held_at_a_noisy_value(reader):
    ranges = [{"from": [50, 100], "to": [0, 100]}, {"from": [0, 50], "to": [100, 0]}]
    shared = {"type": "split-range", "in": "L.out", "out": [None, "other"], "ranges": ranges}
    bench = held_on_a_noisy_value(reader, L=PI, S=shared)
    assert bench["L.actual_mode"] == "auto"
    assert bench["other"] > 50


@pytest.mark.parametrize("reader", ["loop", "ratio"])
def test_a_decoupled_loop_controls_while_the_other_is_held_at_a_noisy_value(reader):
    loops = {"A": PI | {"pv": "AUX", "sp": 0}, "B": PI | {"initial": 30}}
    bench = held_on_a_noisy_value(reader, **loops, S=DECOUPLER | {"out": [None, "other"]})
    # The proportional action on an error of 5, and 60 integral steps.
    assert bench["B.out"] == pytest.approx(30 - 10 - 60, abs=1)


def test_an_edit_of_a_loop_whose_decoupled_output_is_at_a_limit_moves_no_other():
    def text(**keys):
        manual = PI | {"mode": "manual"}
        return blocks(A=manual | keys, B=manual | {"initial": 0}, S=DECOUPLER | {"out": ["OUT", "other"]})

    bench = Bench(text())
    bench.scan({"B.out": 100}, times=3)
    assert (bench["OUT"], bench["other"]) == (0, 100)
    bench.reload(text(range=[0, 90]))
    bench.scan(times=2)
    assert (bench["OUT"], bench["other"]) == (0, 100)


@pytest.mark.parametrize(
    ("found", "entry", "out"), [(5.0, 5, 5), (19.9988, 100, 20)], ids=["safe", "rounded"]
)
def test_an_entry_that_was_passed_over_does_not_let_a_limit_lift_the_output(found, entry, out):
    bench = Bench(blocks(A=PI | {"limits": [20, 100]}, B=PI | {"mode": "manual"}, S=LOW))
    bench.scan({"B.out": 100}, times=2)
    bench.restart(found={"OUT": found})
    bench.scan(times=2)
    assert (bench["B.out"], bench.written["OUT"]) == (entry, out)


def test_an_override_that_a_restart_puts_in_manual_holds_the_output_until_it_is_commanded():
    bench = Bench(blocks(A=PI, B=PI | {"pv": "PV2"}, S=LOW))
    bench.scan(PV2=40, times=2)
    bench.restart(left_safe=True)
    bench.scan({"A.mode": "auto"}, PV=40, PV2=90, times=5)
    assert bench.written["OUT"] == 5


def test_an_entry_that_is_passed_over_outlasts_two_edits_within_one_step_of_a_slow_selector():
    def text(**keys):
        loops = {"A": PI | {"task": "main"}, "B": PI | {"task": "main", "mode": "manual"} | keys}
        return blocks(**loops, S=LOW | {"task": "slow", "unit": "%"})

    bench = Bench(text().replace("%", "t/h"), tasks="{main: {period: 1s}, slow: {period: 60s}}")
    bench.scan({"B.out": 100}, times=2)
    bench.reload(text())
    bench.scan()
    bench.reload(text(range=[0, 90]))
    bench.scan()
    assert (bench["B.out"], bench.written["OUT"]) == (100, 40)


def test_a_split_range_output_that_waits_at_its_safe_value_still_does_when_it_is_moved():
    valve = "PUMP: {holding: 4, type: float64, range: [0, 100], safe: 100}"
    rack = RACK.replace("safe: 5", "safe: 0").replace("PUMP: {coil: 0, safe: false}", valve)
    ranges = [{"from": [50, 100], "to": [0, 100]}, {"from": [0, 50], "to": [0, 100]}]
    shared = {"type": "split-range", "in": "L.out", "out": ["PUMP", "OUT"], "ranges": ranges}
    bench, safe = Bench(blocks(L=PI, S=shared), rack=rack), {"OUT": 0.0, "PUMP": 100.0}
    bench.restart(left_safe=True, found=safe)
    bench.scan(times=2)
    moved = rack.replace("holding: 0", "holding: 8").replace("holding: 4", "holding: 12")
    bench.reload(rack=moved, reports=[OutputReport(tag, GOOD, value) for tag, value in safe.items()])
    bench.scan(times=2)
    assert bench.written == safe
    assert bench.scan({"L.out": 25}, times=3) == [None]
    assert bench.written == {"OUT": 50, "PUMP": 0}


@pytest.mark.parametrize("pause", ["AUX > 1", "M.out"])
@pytest.mark.parametrize(("upset", "aux", "out"), [("restart", 2, 50), ("outage", 2, 50), ("restart", 0, 0)])
def test_a_lag_forgets_nothing_while_it_is_paused(pause, upset, aux, out):
    lag = {"type": "lag", "in": "PV", "time": "2s", "pause": pause}
    bench = Bench(blocks(F=lag, M={"type": "calc", "expr": "AUX > 1"}))
    bench.scan(AUX=2)
    bench.scan(PV=0, times=2)
    bench.inputs["AUX"] = aux
    if upset == "restart":
        bench.restart(age=5)
    else:
        bench.scan(PV=(0.0, BAD), times=5)
    bench.scan(PV=0)
    assert bench.controller.read("F.out") == (pytest.approx(out), GOOD)


def test_a_block_of_ones_own_keeps_its_state_through_a_restart_that_finds_its_input_late():
    bench = Bench(blocks(P={"type": f"{ROOT}/config/peak.py:Peak", "of": "PV", "decay": "1/s"}))
    bench.scan(PV=90)
    bench.inputs["PV"] = (0.0, BAD)
    bench.restart()
    bench.scan()
    assert bench.quality("P.out") is BAD
    bench.scan(PV=10)
    assert bench.controller.read("P.out") == (90 - 2, GOOD)


@pytest.mark.parametrize("reloads", [False, True])
def test_an_entry_frees_a_doubted_output_alike_in_the_run_and_in_its_replay(reloads):
    calc = {"type": "calc", "expr": "dose.out * PV", "out": "OUT"}
    bench = Bench(blocks(dose={"type": "value", "value": 1}, C=calc))
    bench.restart(doubt="the store is damaged", left_safe=True)
    bench.scan()
    if reloads:
        bench.reload()
    assert bench.written["OUT"] == 5
    replayed = Controller(bench.plant)
    restore(replayed, json.loads(json.dumps(snapshot(bench.controller))))
    for controller in (bench.controller, replayed):
        controller.scan("main", 1, [bench.sample()], [Set({"dose.value": 1.5})])
        assert controller.read("OUT") == (75, GOOD)
