"""Online change, scan by scan."""

import json

import numpy as np
import pytest

from loopwright.core import Refused
from loopwright.engine import Simulation
from loopwright.engine.continuity.handover import Handover
from loopwright.engine.continuity.memory import Memory
from loopwright.engine.continuity.snapshot import snapshot
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Bypass, Force, Reset
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile import load
from support import GOOD, RACK, Bench, ClosedLoop, flow, loop_keys

MODEL = {"gain": 2, "lags": ["20s"], "delay": "3s"}
PI = loop_keys("pid", action="reverse", kp=1, ti="20s")
IMC = loop_keys("imc", model=MODEL, **{"lambda": "8s"})
TRIP = "interlocks: {trip: {causes: {hot: {when: AUX > 1, for: 3s, bypass: 1min}}, outputs: {OUT: 0, PUMP: off}}}"
BUSY = {
    "F": {"type": "lag", "in": "PV", "time": "2s"},
    "O": PI | {"pv": "F.out", "out": None, "kp": 0.3},
    "R": {"type": "ratio", "in": "O.out", "ratio": 1},
    "L": IMC | {"sp": "R.out", "mode": "cascade"},
    "sum": {"type": "totaliser", "in": "PV", "per": "1h"},
    "wave": {"type": "prbs", "amplitude": 1, "interval": "3s"},
    "last": {"type": "calc", "expr": "previous(last.out) + wave.out"},
    "pump": {"type": "on-off", "pv": "PV", "sp": 52, "action": "reverse", "hysteresis": 1, "out": "PUMP"},
}


def text(blocks):
    return f"blocks: {flow(blocks)}"


def test_an_edit_elsewhere_leaves_every_other_block_exactly_as_it_would_have_been():
    edited, plain = ClosedLoop(BUSY, TRIP), ClosedLoop(BUSY, TRIP)
    for round_ in range(12):
        for loop in (edited, plain):
            loop.run(7, *[{"O.sp": 55, "L.lambda": "6s"}] * (round_ == 1))
        edited.reload(text(BUSY | {f"new{round_}": {"type": "lag", "in": "L.out", "time": "3s"}}), TRIP)
        ours, theirs = (snapshot(one.controller)["signals"] for one in (edited, plain))
        assert {name: ours[name] for name in theirs} == theirs


@pytest.mark.parametrize(
    "edit",
    [
        {"O": BUSY["O"] | {"kp": 0.6}},
        {"O": BUSY["O"] | {"integral": "forward"}},
        {"L": BUSY["L"] | {"lambda": "4s"}},
        {"L": PI | {"sp": "R.out", "mode": "cascade"}},
        {"F": {"type": "median", "in": "PV"}},
        {"R": {"type": "table", "in": "O.out", "points": [[0, 0], [100, 200]]}},
        {"L": BUSY["L"] | {"feedforward": "PV2"}},
    ],
    ids=[
        "retuned",
        "other keys",
        "lambda",
        "another law",
        "another filter",
        "another link",
        "new feedforward",
    ],
)
def test_an_edit_in_the_middle_of_a_step_causes_no_bump(edit):
    loop = ClosedLoop(BUSY)
    out = loop.run(12, {"O.sp": 60})[1]
    loop.reload(text(BUSY | edit))
    assert abs(np.diff([out[-1], *loop.run(2)[1]])).max() <= 2 * abs(np.diff(out[-3:])).max() + 0.3
    assert loop.run(1500)[0][-1] == pytest.approx(60, abs=0.05)


def test_a_changed_period_discards_estimates_and_histories_without_a_bump():
    blocks = {
        "L": loop_keys("self-tuning", model=MODEL | {"gain": 3}, damping=1, range=[0, 100]),
        "D": {"type": "dead-time", "in": "PV", "delay": "30s"},
    }
    loop = ClosedLoop(blocks)
    for loop.load in np.cumsum(np.random.default_rng(1).normal(0, 0.3, 200)):
        loop.run(1)
    loop.run(3, PV=50)
    before = loop["OUT"]
    assert loop["L.a0"] != 1
    loop.reload(tasks="{main: {period: 3s}}")
    loop.scan()
    assert (loop["L.a0"], loop["D.out"], loop["OUT"]) == (1, 50, pytest.approx(before))
    assert not loop.said("overrun")


def test_an_edited_set_point_or_mode_takes_effect_and_an_operators_other_entries_stay():
    loop = ClosedLoop({"L": PI})
    loop.run(3, {"L.sp": 52, "L.kp": 1.5})
    loop.reload(text({"L": PI | {"sp": 55}}))
    assert (loop["L.sp"], loop["L.kp"]) == (55, 1.5)
    loop.reload(text({"L": PI | {"sp": 55, "kp": 3, "mode": "manual"}}))
    assert (loop["L.mode"], loop["L.kp"]) == ("manual", 3)


@pytest.mark.parametrize(
    "edit", [TRIP, TRIP.replace("hot", "warm"), TRIP.replace("outputs", "reset: auto, outputs")]
)
def test_a_latched_trip_stays_latched(edit):
    bench = Bench(text({"L": PI}), TRIP)
    bench.scan(AUX=2, times=4)
    bench.scan(AUX=0)
    bench.reload(text({"L": IMC}), edit)
    bench.scan(times=5)
    assert (bench["trip.tripped"], bench.written["OUT"]) == (True, 0)
    assert bench.scan(Reset("trip")) == [None]


def test_a_cause_that_is_being_timed_does_not_start_again():
    bench = Bench(TRIP)
    bench.scan(AUX=2, times=3)
    bench.reload(TRIP.replace("AUX > 1", "AUX > 1.5"))
    bench.scan()
    assert bench["trip.tripped"]


@pytest.mark.parametrize("edit", ["", TRIP.replace("trip:", "other:"), TRIP.replace("OUT: 0, ", "")])
def test_an_edit_that_would_let_go_of_a_tripped_output_is_refused(edit):
    bench = Bench(TRIP)
    bench.scan(AUX=2, times=4)
    with pytest.raises(Refused, match="reset it first"):
        bench.reload(edit)


def test_forces_and_bypasses_last_through_an_edit_unless_it_forbids_them():
    bench = Bench(text({"L": PI}), TRIP)
    bench.scan(Force("OUT", 33), Force("PV2", 7), Force("AUX", 0), Bypass("trip.hot"), AUX=2)
    bench.reload(text({"L": IMC}), TRIP)
    bench.scan(times=9)
    assert (bench.written["OUT"], bench["PV2"], bench["AUX"], bench["trip.bypassed"]) == (33, 7, 0, True)
    bench.reload(text({"L": IMC}), TRIP.replace(", bypass: 1min", ""))
    bench.scan(times=4)
    assert (bench["AUX"], bench["trip.bypassed"], bench["trip.tripped"]) == (2, False, True)


def test_an_output_that_loses_its_writer_goes_safe():
    bench = Bench(text({"L": PI, "run": {"type": "value", "value": True, "out": "PUMP"}}))
    bench.scan()
    bench.reload("")
    bench.scan()
    assert bench.written == {"OUT": 5, "PUMP": False}


@pytest.mark.parametrize(
    ("rack", "retired"),
    [
        (RACK.replace("      PUMP: {coil: 0, safe: false}\n", ""), {"PUMP": False}),
        (RACK.replace("PUMP: {coil: 0", "PUMP: {coil: 1"), {"PUMP": False}),
        (RACK.replace("PUMP:", "FAN:"), {}),
        (RACK.replace("safe: 5", "safe: 6"), {}),
    ],
    ids=["removed", "moved", "renamed", "another safe value"],
)
def test_which_outputs_are_retired(rack, retired):
    bench = Bench(text({"L": PI}))
    bench.scan(PV=49, times=5)
    before = bench["OUT"]
    assert bench.reload(rack=rack, reports=[OutputReport("OUT", GOOD, 40.0)]).retired == {"rack": retired}
    bench.scan()
    assert bench["OUT"] == pytest.approx(before + 0.05), "the new driver's older read-back is not taken"


@pytest.mark.parametrize("name", ["reactor", "wood-berry", "karr-laws", "karr-column", "feeder"])
def test_every_example_can_hand_over_to_itself_in_any_state(name):
    plant = load(name)
    simulation = Simulation(plant, next(iter(plant.scenarios)))
    old = Memory(simulation.controller)
    now = next(time for time in simulation if time >= 400 or time >= simulation.scenario.duration / 2)
    new = Memory(Controller(plant))
    Handover(old, new).carry_out(round(now * 1e9), [])
    ours, theirs = (json.loads(json.dumps(snapshot(one.controller))) for one in (new, old))
    assert ours["signals"] == theirs["signals"]
    assert ours["blocks"] == theirs["blocks"]
