"""The motor block. AUX is its run feedback, PV its automatic demand and PV2 its permissive."""

import math

import pytest

from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Reset
from support import BAD, GOOD, Bench, flow

START, STOP = {"M.start": True}, {"M.stop": True}
TRIP = "interlocks: {t: {when: PV2 > 90, reset: auto, outputs: {PUMP: off}}}"


class Rig(Bench):
    def __init__(self, *parts, **keys):
        motor = {
            "type": "motor",
            "out": "PUMP",
            "running": "AUX > 0.5",
            "confirm_within": "3s",
            "permissives": {"oil": "PV2 > 10"},
        }
        super().__init__(f"blocks: {{M: {flow(motor | keys)}}}", *parts)

    def run(self, scans, *commands, **inputs):
        """With a motor that obeys, a scan late. Gives the orders, as # and ."""
        orders = ""
        for _ in range(scans):
            assert not any(self.scan(*commands, **{"AUX": float(self.written["PUMP"])} | inputs)), (
                self.events[-1]
            )
            orders, commands, inputs = (
                orders + ".#"[self.written["PUMP"]],
                (),
                {key: inputs[key] for key in inputs.keys() - {"reports"}},
            )
        return orders

    @property
    def alarms(self):
        return [one["name"] for one in self.controller.alarms.listed() if one["active"]]


def test_it_starts_and_stops_through_its_states():
    rig = Rig()
    states = [rig.run(1, *commands) and rig["M.state"] for commands in ([], [START], [], [STOP], [])]
    assert states == ["stopped", "starting", "running", "stopping", "stopped"]


@pytest.mark.parametrize(("feedback", "orders"), [(0, "###..."), (math.nan, "###...")])
def test_with_no_feedback_it_gives_up_alarms_and_needs_a_reset_and_a_start(feedback, orders):
    rig = Rig()
    assert rig.run(6, START, AUX=feedback) == orders
    assert (rig["M.state"], rig.alarms) == ("fault", ["M.failed_to_start"])
    assert "has a fault; reset it first" in rig.scan(START, AUX=0)[0]
    assert rig.run(3, Reset("M")) + rig.run(3, START) == "...###"


@pytest.mark.parametrize(("feedback", "orders"), [(0, "...."), (math.nan, "##..")])
def test_an_unexpected_stop_drops_the_order_so_that_it_cannot_come_back_by_itself(feedback, orders):
    rig = Rig(run="PV > 10")
    rig.run(5)
    assert rig.run(4, AUX=feedback) == orders
    assert rig.alarms == ["M.unexpected_stop"]
    assert rig.run(3, Reset("M")) + rig.run(2, START) == "...##"


def test_a_motor_that_will_not_stop_is_alarmed():
    rig = Rig()
    rig.run(3, START)
    rig.run(3, STOP, AUX=1)
    assert rig.alarms == []
    rig.run(1, AUX=1)
    assert rig.alarms == ["M.failed_to_stop"]


def test_a_permissive_gates_the_start_and_does_not_stop_it():
    rig = Rig()
    assert "lacks the permissive oil" in rig.scan(START, PV2=0)[0]
    assert "lacks the permissive oil" in rig.scan(START, PV2=math.nan)[0]
    assert rig.run(2, PV2=50) + rig.run(2, START) + rig.run(3, PV2=0) == "..#####"


def test_the_least_off_time_refuses_a_person_and_delays_the_logic():
    by_hand, automatic = Rig(min_off="4s"), Rig(min_off="4s", run="PV > 10")
    by_hand.run(4)
    by_hand.run(3, START)
    by_hand.run(2, STOP)
    assert "must rest for another 3s" in by_hand.scan(START)[0]
    assert automatic.run(6) + automatic.run(1, PV=0) + automatic.run(5, PV=50) == "...###....##"


def test_automatic_logic_cannot_undo_a_manual_stop():
    rig = Rig(TRIP, run="PV > 10")
    assert (
        rig.run(3) + rig.run(2, STOP) + rig.run(2, PV=0) + rig.run(2, PV=50, PV2=95) + rig.run(2, PV2=50)
        == "###........"
    )
    rig.restart()
    assert rig.run(3) + rig.run(2, START) == "...##"


def test_after_a_trip_only_automatic_logic_starts_it_again_and_only_after_its_rest():
    by_hand, automatic = Rig(TRIP), Rig(TRIP, run="PV > 10", min_off="4s")
    by_hand.run(3, START)
    automatic.run(9)
    assert by_hand.run(1, PV2=95) + by_hand.run(8, PV2=50) == "........."
    assert automatic.run(1, PV2=95) + automatic.run(8, PV2=50) == "....#####"
    assert by_hand.alarms == automatic.alarms == []


@pytest.mark.parametrize(
    "fault",
    [{"PV": math.nan}, {"reports": [OutputReport("PUMP", GOOD, False, True)]}],
    ids=["bad logic", "device reset"],
)
def test_after_a_fault_it_waits_for_a_start(fault):
    rig = Rig(run="PV > 10")
    rig.run(3)
    assert rig.run(1, **fault) + rig.run(6, PV=50) + rig.run(2, START) == ".......##"


def test_a_start_is_refused_while_its_output_cannot_be_written():
    rig = Rig()
    assert "cannot be written" in rig.scan(START, reports=[OutputReport("PUMP", BAD)])[0]


@pytest.mark.parametrize("run", [None, "PV > 10"])
def test_a_restart_takes_over_a_running_motor_but_does_not_start_one_that_was_left_safe(run):
    rig = Rig(run=run)
    rig.run(3, START)
    rig.restart()
    assert rig.run(6) == "######"
    rig.restart(left_safe=True)
    assert rig.run(6, AUX=0) + rig.run(2, START) == "......##"
