"""The stored facts of an output come back: under a new name, from format 1, and after `safe`."""

import json

import pytest

from loopwright.core import Block, BlockConfig, Port
from loopwright.engine import Simulation
from loopwright.engine.continuity.record_names import OUTPUTS
from loopwright.engine.continuity.take_over import Past, take_over
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Force
from loopwright.plantfile import Plant
from support import BAD, GOOD, RACK, Bench
from virtual_runs import Run, scenario_text

MOTOR = "blocks: {M: {type: motor, out: PUMP}}"
ON = "blocks: {W: {type: value, value: true, out: PUMP}}"


def written_after_a_while(bench):
    bench.scan(times=3)
    return bench.written["PUMP"]


def restart_as_fan(bench, blocks, found):
    bench.restart(
        blocks.replace("PUMP", "FAN"), rack=RACK.replace("PUMP", "FAN"), found={"FAN": found}, age=60
    )


@pytest.mark.parametrize(("commands", "runs"), [([{"M.start": True}], True), ([Force("PUMP", True)], False)])
def test_an_output_renamed_over_a_restart_is_taken_over_only_if_it_was_ordered(commands, runs):
    bench = Bench(MOTOR)
    bench.scan(*commands, times=2)
    restart_as_fan(bench, MOTOR, True)
    assert written_after_a_while(bench) is runs


def test_an_output_renamed_over_a_restart_still_owes_its_safe_value():
    bench = Bench("")
    bench.scan({"PUMP": True}, times=2)
    bench.scan({"PUMP": False})
    bench.scan(reports=[OutputReport("PUMP", BAD, True)])
    restart_as_fan(bench, "", True)
    assert written_after_a_while(bench) is False


def test_an_output_that_lost_its_block_over_a_restart_goes_safe():
    bench = Bench(ON)
    bench.scan()
    bench.restart("", age=60)
    assert written_after_a_while(bench) is False


def start_from(blocks, header, found, past):
    bench = Bench.unstarted(blocks, header)
    reports = [OutputReport("OUT", GOOD, 5.0), OutputReport("PUMP", GOOD, found)]
    take_over(bench.memory, [bench.sample(reports)], past)
    return bench


def format_1(command, **marks):
    record = {
        "commands": {"OUT": 5.0, "PUMP": command},
        "stopped": [],
        "forced": [],
        "owed": [],
        "tripped": {},
    }
    return Past({OUTPUTS: json.loads(json.dumps(record | marks))})


@pytest.mark.parametrize(
    ("blocks", "header", "found", "past", "runs"),
    [
        (MOTOR, "", True, format_1(True), True),
        (MOTOR, "", True, format_1(False, owed=["PUMP"]), False),
        (MOTOR, "", True, format_1(True, forced=["PUMP"]), False),
        (MOTOR, "", True, format_1(True, tripped={"PUMP": ["gone"]}), False),
        (ON, "", False, format_1(False), True),
        (ON, "", False, format_1(False, stopped=["PUMP"]), False),
        (ON, "restart: resume", False, format_1(False, stopped=["PUMP"]), True),
        (ON, "restart: resume", False, format_1(False, stopped=["PUMP"], restrained=True), False),
    ],
)
def test_a_record_of_format_1_keeps_its_marks(blocks, header, found, past, runs):
    assert written_after_a_while(start_from(blocks, header, found, past)) is runs


@pytest.mark.parametrize(("unwritten", "runs"), [(["PUMP"], False), ([], True)])
def test_a_machine_found_running_after_a_stop_is_taken_over_only_if_the_stop_reached_it(unwritten, runs):
    past = Past(format_1(True).records, left_safe=True, unwritten=unwritten)
    assert written_after_a_while(start_from(MOTOR, "", True, past)) is runs


def test_a_trip_value_that_the_device_does_not_keep_raises_an_alarm_until_the_trip_ends():
    more = "interlocks: {t: {when: LT > 20, outputs: {V: 0}}}\nhabits: {V: {clamps_to: [3, 100]}}"
    run = Run("{at: 1s, set: {L.out: 40}}", "{at: 25s, reset: t}", more=more, duration="30s")
    (tripped,), (raised,) = run.said("t: tripped"), run.said("V.mismatch: high alarm")
    assert tripped < raised < tripped + 6
    assert 25 < run.said("V.mismatch: alarm cleared")[0] < 28


class Unstorable(Block):
    Config, state = BlockConfig, ("seen",)
    seen = frozenset()

    @classmethod
    def ports(cls, config):
        return [Port("out", initial=0.0)]

    def step(self, tick):
        self.seen = {tick.slot}


def test_state_that_cannot_be_stored_raises_an_alarm():
    text = scenario_text("{at: 8s, crash: 2s}", plant="blocks: {odd: {type: odd}}")
    events = Simulation(Plant(text, types={"odd": Unstorable}), "s").finish().events
    assert any(one.source == "store.incomplete" and "odd (" in one.message for one in events)
    assert [one for one in events if one.source == "odd"] == []
