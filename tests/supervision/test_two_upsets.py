"""A reload, a restart or a device's news that meets something else, scan by scan."""

import pytest

from loopwright.blocks.laws.pid import Pid
from loopwright.blocks.routing.table import Table
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Force, Reset
from support import BAD, GOOD, RACK, Bench, flow, loop_keys

PI = loop_keys("pid", action="reverse", kp=2, ti="10s")
MOTOR = {"type": "motor", "out": "PUMP"}


def blocks(**entries):
    return f"blocks: {flow(entries)}"


def test_a_loop_that_replaces_an_entry_starts_from_the_output_as_it_is_now():
    bench = Bench(blocks(hand={"type": "value", "value": 40, "out": "OUT"}))
    bench.scan()
    bench.scan({"hand.value": 70})
    bench.reload(blocks(L=PI))
    bench.scan()
    assert bench.written["OUT"] == 70


def test_an_edited_motor_keeps_running():
    bench = Bench(blocks(M=MOTOR))
    bench.scan()
    bench.scan({"M.start": True})
    bench.reload(blocks(M=MOTOR | {"permissives": {"oil": "AUX < 5"}}))
    bench.scan()
    assert bench.written["PUMP"] is True


def test_a_motor_that_its_logic_has_stopped_does_not_start_when_the_logic_is_taken_out():
    bench = Bench(blocks(M=MOTOR | {"run": "PV > 10"}))
    bench.scan()
    assert bench.written["PUMP"] is True
    bench.scan(PV=0)
    bench.reload(blocks(M=MOTOR))
    bench.scan()
    assert bench.written["PUMP"] is False


def test_a_read_back_does_not_switch_on_what_an_on_off_block_has_switched_off():
    heater = {"type": "on-off", "pv": "PV", "sp": 50, "action": "reverse", "hysteresis": 10, "out": "PUMP"}
    bench = Bench(blocks(H=heater))
    bench.scan(PV=40)
    assert bench.written["PUMP"] is True
    bench.scan(PV=60)
    bench.scan(PV=50, reports=[OutputReport("PUMP", GOOD, False)], times=2)
    assert bench.written["PUMP"] is False


class Brittle(Pid):
    def control(self, sp, pv, applied, tick):
        return super().control(sp, pv, applied, tick) + 0 / pv


@pytest.mark.parametrize("change", [Bench.reload, Bench.restart])
def test_a_faulted_loop_keeps_its_set_point(change):
    bench = Bench(blocks(L=PI | {"type": "brittle"}), types={"brittle": Brittle})
    bench.scan({"L.sp": 20})
    bench.scan(PV=0)
    assert "L" in bench.controller.faulted
    bench.scan(PV=20)
    change(bench)
    bench.scan(*map(Reset, bench.controller.faulted))
    assert (bench["L.sp"], bench.quality("L.sp")) == (20, GOOD)


class BrittleTable(Table):
    def step(self, tick):
        assert tick.slot != 1
        super().step(tick)


def test_a_block_that_is_reset_just_after_its_output_was_rescaled_goes_on_from_the_safe_value():
    table = {"type": "brittle", "in": "L.out", "points": [[0, 0], [100, 100]], "out": "OUT"}
    bench = Bench(blocks(L=PI | {"out": None}, T=table), types={"brittle": BrittleTable})
    bench.scan(times=2)
    assert "T" in bench.controller.faulted
    bench.reload(rack=RACK.replace("[0, 100]", "[0, 200]"), reports=[OutputReport("OUT", GOOD, 5.0)])
    bench.scan(Reset("T"), times=2)
    assert (bench.written["OUT"], bench.controller.faulted) == (5, {})


@pytest.mark.parametrize("writer", [blocks(M=MOTOR), blocks(L=PI)], ids=["motor", "none"])
def test_a_force_that_ended_while_its_output_could_not_be_written_is_not_taken_over_by_a_restart(writer):
    bench = Bench(writer)
    bench.scan(Force("PUMP", True, 3))
    bench.scan(reports=[OutputReport("PUMP", BAD, True)], times=4)
    assert bench.written["PUMP"] is False
    bench.restart(found={"PUMP": True})
    bench.scan(times=2)
    assert bench.written["PUMP"] is False


@pytest.mark.parametrize(("change", "end"), [(Bench.reload, 0), (Bench.restart, 30)])
def test_a_move_to_an_entry_outlasts_an_edit_beside_the_loop_but_not_a_restart(change, end):
    loop = PI | {"pv": "F.out", "mode": "manual", "rate_limit": "5/s"}
    bench = Bench(blocks(F={"type": "lag", "in": "PV", "time": "2s"}, L=loop))
    bench.scan({"L.out": 0}, times=2)
    change(bench, blocks(F={"type": "median", "in": "PV"}, L=loop))
    bench.scan(times=10)
    assert bench.written["OUT"] == end


@pytest.mark.parametrize("change", [Bench.reload, Bench.restart])
def test_renaming_a_latch_on_a_slow_task_does_not_free_a_stopped_output(change):
    latch = {"type": "latch", "set": "PV > 10", "out": "PUMP", "task": "slow"}
    bench = Bench(blocks(old=latch), tasks="{main: {period: 1s}, slow: {period: 4s}}")
    bench.scan()
    assert bench.written["PUMP"] is True
    bench.scan(reports=[OutputReport("PUMP", GOOD, False, was_reset=True)])
    change(bench, blocks(new=latch))
    bench.scan(times=8)
    assert bench.written["PUMP"] is False


def test_a_latch_on_a_slow_task_is_not_taken_for_on_after_a_restart_while_it_is_being_reset():
    latch = {"type": "latch", "set": "PV > 10", "reset": "AUX > 1", "task": "slow"}
    bench = Bench(blocks(L=latch), tasks="{main: {period: 1s}, slow: {period: 4s}}")
    bench.scan()
    bench.inputs["AUX"] = 2
    bench.restart()
    assert bench["L.out"] is False
