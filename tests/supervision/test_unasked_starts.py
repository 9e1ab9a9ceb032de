"""No rename, move, force or restart starts machinery that nobody asked for, or leaves it on."""

import pytest

from loopwright.core import Refused
from loopwright.engine.continuity.handover import Handover
from loopwright.engine.continuity.memory import Memory
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Force, Reset
from loopwright.engine.scan.controller import Controller
from support import BAD, GOOD, RACK, Bench, flow, loop_keys, plant_of

MOTOR = {"type": "motor", "out": "PUMP"}
AUTOMATIC = MOTOR | {"run": "PV > 10"}
ON = {"type": "value", "value": True, "out": "PUMP"}
RISING = loop_keys("pid", action="reverse", kp=2, ti="10s", sp=60)
DELAY = {"type": "timer", "when": "PV > 90", "time": "3s"}
either_way = pytest.mark.parametrize("change", [Bench.reload, Bench.restart])


def blocks(**entries):
    return f"blocks: {flow(entries)}"


def interlocks(**entries):
    return f"interlocks: {flow(entries)}"


def oil(**outputs):
    return interlocks(t={"permissives": {"oil": {"when": "AUX > 5"}}, "outputs": outputs})


def found(**values):
    return [OutputReport(tag, GOOD, value) for tag, value in values.items()]


def seen(bench, output="PUMP", scans=6, **inputs):
    """Every value that is written in some scans."""
    values = set()
    for _ in range(scans):
        bench.scan(**inputs)
        values.add(bench.written[output])
    return values


# Permissives


@pytest.mark.parametrize("writer", [ON, AUTOMATIC])
def test_a_permissive_gates_an_output_that_cannot_be_read_back(writer):
    bench = Bench(blocks(W=writer), oil(PUMP=False))
    bench.controller = Controller(bench.plant)
    bench.controller.start([bench.sample(found(OUT=40.0, PUMP=None))])
    assert seen(bench) == {False}
    assert True in seen(bench, AUX=9)


def test_a_permissive_gates_an_output_whose_read_back_is_rounded():
    rack = RACK.replace(
        "float64, range: [0, 100], safe: 5", "uint16, raw: [0, 4095], range: [0, 100], safe: 3"
    )
    bench = Bench(blocks(L=RISING), oil(OUT=10), rack=rack, found=410 / 40.95)
    assert seen(bench, "OUT") == {410 / 40.95}


def test_a_permissive_gates_the_way_out_of_the_safe_state_but_not_a_pass_through_its_value():
    bench = Bench(blocks(C={"type": "calc", "expr": "PV", "out": "OUT"}), oil(OUT=0))
    assert [*seen(bench, "OUT", PV=5), *seen(bench, "OUT", PV=50)] == [5, 50]
    bench.scan(PV=(0.0, BAD), times=4)
    assert seen(bench, "OUT", PV=50) == {5}
    assert seen(bench, "OUT", PV=0) == {0}
    assert seen(bench, "OUT", PV=50, AUX=9) == {50}


# What a force or an interlock did is no order


def test_an_edited_motor_stops_when_the_force_that_ran_it_ends():
    bench = Bench(blocks(M=MOTOR))
    bench.scan(Force("PUMP", True, 3))
    bench.reload(blocks(M=MOTOR | {"permissives": {"oil": "AUX > 5"}}))
    bench.scan(times=4)
    assert seen(bench) == {False}


@pytest.mark.parametrize(("writer", "forced"), [(MOTOR, True), (ON, False)])
def test_a_forced_output_waits_for_a_command_after_a_restart(writer, forced):
    bench = Bench(blocks(W=writer))
    bench.scan(Force("PUMP", forced))
    bench.restart()
    assert seen(bench) == {False}


def test_a_motor_does_not_take_over_what_an_interlock_started():
    bench = Bench(blocks(M=MOTOR), interlocks(t={"when": "PV > 90", "outputs": {"PUMP": True}}))
    bench.scan(PV=99)
    bench.restart()
    assert seen(bench, PV=50) == {True}
    bench.scan(Reset("t"))
    assert seen(bench) == {False}


# Renamed blocks


@either_way
@pytest.mark.parametrize(("keys", "stop"), [(AUTOMATIC, {"A.stop": True}), (ON, {"A.value": False})])
def test_a_stop_outlasts_a_new_name(change, keys, stop):
    bench = Bench(blocks(A=keys))
    bench.scan()
    bench.scan(stop)
    change(bench, blocks(B=keys))
    assert seen(bench) == {False}
    bench.scan({"B.start" if "run" in keys else "B.value": True})
    assert True in seen(bench)


@either_way
def test_a_renamed_loop_stays_in_manual(change):
    bench = Bench(blocks(A=RISING))
    bench.scan({"A.mode": "manual", "A.out": 20})
    change(bench, blocks(B=RISING))
    assert (seen(bench, "OUT"), bench["B.mode"]) == ({20}, "manual")


@either_way
def test_a_rename_stops_nothing_that_ran_as_the_file_says(change):
    bench = Bench(blocks(A=RISING, M=AUTOMATIC))
    bench.scan(times=2)
    change(bench, blocks(B=RISING, N=AUTOMATIC))
    assert (seen(bench), bench["B.mode"]) == ({True}, "auto")


@either_way
@pytest.mark.parametrize("pv", [99, 85])
def test_a_renamed_cause_still_stands(change, pv):
    cause, rest = (
        {"when": "PV > 90", "for": "5s", "until": "PV < 80"},
        {"reset": "auto", "outputs": {"PUMP": False}},
    )
    bench = Bench(blocks(W=ON), interlocks(t=cause | rest))
    bench.scan(PV=99, times=7)
    bench.scan(PV=pv)
    change(bench, blocks(W=ON), interlocks(t={"causes": {"hot": cause}} | rest))
    assert seen(bench) == {False}
    assert seen(bench, PV=70) == {True}


@pytest.mark.parametrize("heir", [{"u": {"when": "PV > 90", "outputs": {"PUMP": False, "OUT": 0}}}, {}])
def test_a_trip_that_has_left_the_file_over_a_restart_starts_nothing(heir):
    bench = Bench(
        blocks(W=ON, L=RISING), interlocks(t={"when": "PV > 90", "outputs": {"PUMP": False, "OUT": 0}})
    )
    bench.scan(PV=99)
    bench.scan(PV=50)
    bench.restart(blocks(W=ON, L=RISING), interlocks(**heir))
    assert (seen(bench), seen(bench, "OUT")) == ({False}, {0})
    assert not heir or bench["u.tripped"]


# Renamed and moved outputs


def test_a_renamed_output_goes_on_waiting_for_its_command():
    bench = Bench(blocks(W=ON))
    bench.scan()
    bench.restart(left_safe=True)
    bench.reload(
        blocks(W=ON | {"out": "FAN"}), rack=RACK.replace("PUMP", "FAN"), reports=found(OUT=5.0, FAN=False)
    )
    assert seen(bench) == {False}


@pytest.mark.parametrize(
    ("writer", "command"), [({"M": MOTOR}, {"M.start": True}), ({}, Force("PUMP", True))]
)
@pytest.mark.parametrize(
    ("rack", "tag"),
    [(RACK.replace("PUMP", "FAN"), "FAN"), (RACK.replace("5020", "5020\n    unit_id: 1"), "PUMP")],
)
def test_an_edited_output_that_loses_its_writer_or_force_goes_safe(writer, command, rack, tag):
    bench = Bench(blocks(**writer))
    bench.scan(command)
    assert bench.written["PUMP"]
    bench.reload(blocks(), rack=rack, reports=found(OUT=40.0, **{tag: True}))
    assert seen(bench) == {False}


def test_another_address_does_not_start_what_is_there():
    bench = Bench(blocks(M=MOTOR, L=RISING))
    bench.scan({"M.start": True}, times=2)
    rack = RACK.replace("coil: 0", "coil: 1").replace("holding: 0", "holding: 8")
    bench.reload(rack=rack, reports=found(OUT=0.0, PUMP=False))
    assert (seen(bench), seen(bench, "OUT")) == ({False}, {0})


@pytest.mark.parametrize("safe", ["5", "hold"])
def test_a_tripped_output_may_be_renamed_only_if_it_stays_held(safe):
    rack = RACK.replace("safe: 5", f"safe: {safe}")
    bench = Bench(blocks(L=RISING), interlocks(t={"when": "PV2 > 90", "outputs": {"OUT": 0}}), rack=rack)
    bench.scan(PV2=99)
    loop, keys = (
        blocks(L=RISING | {"out": "HV"}),
        {"rack": rack.replace("OUT", "HV"), "reports": found(HV=0.0)},
    )
    with pytest.raises(Refused, match="takes HV from it"):
        bench.reload(loop, interlocks(t={"when": "PV2 > 90"}), **keys)
    bench.reload(loop, interlocks(t={"when": "PV2 > 90", "outputs": {"HV": 0}}), **keys)
    assert seen(bench, "OUT") == {0}


def test_a_watchdog_does_not_make_a_removed_output_look_renamed():
    def memory(*channels):
        outputs = {
            f"Y{one}": {"channel": one, "signal": "V", "range": [0, 10], "safe": 0} for one in channels
        }
        keys = {"type": "analog-out", "link": "tcp://127.0.0.1:5020", "watchdog": "5s", "outputs": outputs}
        return Memory(Controller(plant_of(f"devices: {{dac: {flow(keys)}}}")))

    assert Handover(memory(1, 2), memory(2)).retired == {"dac": {"Y1": 0}}


# Stale and lost state


def test_a_slow_result_from_before_a_restart_permits_nothing():
    motor = MOTOR | {"run": "PV2 > 60", "permissives": {"level": "C.out"}}
    slow = {"type": "calc", "expr": "PV > 10", "task": "slow"}
    bench = Bench(blocks(C=slow, M=motor), tasks="{main: {period: 1s}, slow: {period: 10s}}")
    bench.scan(times=3)
    bench.inputs |= {"PV": 0, "PV2": 70}
    bench.restart(age=25)
    assert seen(bench) == {False}


@pytest.mark.parametrize(
    ("change", "keys"), [(Bench.restart, {}), (Bench.reload, {"tasks": "{main: {period: 500ms}}"})]
)
def test_a_timer_that_has_run_out_stays_so(change, keys):
    bench = Bench(blocks(T=DELAY | {"out": "PUMP"}))
    bench.scan(PV=99, times=5)
    change(bench, **keys)
    assert seen(bench) == {True}


# Ways round an interlock that allows no bypass


def test_resetting_a_timer_does_not_keep_an_interlock_from_tripping():
    bench = Bench(blocks(T=DELAY), interlocks(t={"when": "T.out"}))
    bench.scan(PV=99)
    replies = [bench.scan(Reset("T"))[0] for _ in range(3)]
    assert (set(replies), bench["t.tripped"]) == ({"T cannot be reset while PV > 90"}, True)


def test_a_force_is_a_bypass_through_the_cause_of_another_interlock():
    bench = Bench(interlocks(a={"causes": {"hot": {"when": "PV > 90", "bypass": "1h"}}}, t={"when": "a.hot"}))
    assert "would bypass t" in bench.scan(Force("PV", 50))[0]
