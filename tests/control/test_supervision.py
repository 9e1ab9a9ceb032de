"""Output arbitration, interlocks, alarms, block faults, and the small blocks."""

import math

import pytest

from loopwright.core import Block, BlockConfig, Port, SignalName
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Ack, Force, Reset
from support import BAD, GOOD, UNCERTAIN, Bench, pid

COPY = "blocks: {c: {type: calc, expr: PV, out: OUT}, run: {type: calc, expr: PV2 > 0, out: PUMP}}"


class Root(Block):
    class Config(BlockConfig):
        of: SignalName

    @classmethod
    def ports(cls, config):
        return [Port("out")]

    def __init__(self, config, context):
        super().__init__(config, context)
        self.source, self.out = context.read(config.of), context.port("out")

    def step(self, tick):
        self.out.value, self.out.quality = math.sqrt(self.source.value), GOOD


def test_precedence_is_interlock_then_safe_state_then_force_then_writer():
    bench = Bench(
        "blocks: {r: {type: root, of: PV, out: OUT}}",
        "interlocks: {i: {when: AUX, outputs: {OUT: 1}}}",
        types={"root": Root},
    )
    trace = []
    for commands, inputs in [((), {"PV": 49}), ([Force("OUT", 70)], {}), ((), {"PV": -1}), ((), {"AUX": 1})]:
        bench.scan(*commands, **inputs)
        trace.append(bench.written["OUT"])
    assert trace == [7, 70, 5, 1]
    assert bench.controller.final_values() == {"OUT": 1, "PUMP": False}


def test_a_bad_value_is_never_written_the_output_holds_and_then_goes_safe():
    bench = Bench(COPY)
    trace = []
    for value in (60, *[(99, BAD)] * 4, 61):
        bench.scan(PV=value)
        trace.append(bench.written["OUT"])
    assert trace == [60, 60, 60, 5, 5, 61]
    assert [event.time for event in bench.said("at its safe value 5")] == [3]


def test_a_nan_that_a_block_calls_good_is_not_written():
    bench = Bench("blocks: {r: {type: root, of: PV, out: OUT}}", types={"root": Root})
    bench.scan(PV=49)
    bench.scan(PV=math.nan)
    assert bench.written["OUT"] == 7


def test_a_value_beyond_the_device_range_is_clamped():
    bench = Bench(COPY)
    bench.scan(PV=1e6)
    assert bench.written["OUT"] == 100


def test_a_block_that_raises_goes_safe_in_that_scan_and_the_others_carry_on_until_it_is_reset():
    blocks = "blocks: {r: {type: root, of: PV, out: OUT}, twice: {type: calc, expr: 2 * r.out}, other: {type: calc, expr: PV}}"
    bench = Bench(blocks, types={"root": Root})
    bench.scan(PV=49)
    bench.scan(PV=-1)
    assert (bench.written["OUT"], bench.quality("r.out"), bench.quality("twice.out")) == (5, BAD, BAD)
    bench.scan(PV=64, times=5)
    assert (bench.written["OUT"], bench["other.out"], len(bench.said("ValueError"))) == (5, 64, 1)
    bench.scan(Reset("r"))
    assert (bench.written["OUT"], bench["twice.out"]) == (8, 16)


@pytest.mark.parametrize(
    "fault",
    [{"PV2": (1, BAD), "times": 4}, {"reports": [OutputReport("PUMP", GOOD, False, was_reset=True)]}],
    ids=["bad value", "device reset"],
)
@pytest.mark.parametrize("restart", ["commanded", "resume"])
def test_a_motor_that_a_fault_stopped_does_not_restart_by_itself(fault, restart):
    bench = Bench(COPY, f"restart: {restart}")
    bench.scan()
    assert bench.written["PUMP"] is True
    bench.scan(**fault)
    bench.scan(times=5, PV2=1)
    assert bench.written["PUMP"] is (restart == "resume")
    bench.scan(PV2=0)
    bench.scan(PV2=1)
    assert bench.written["PUMP"] is True


def test_a_stopped_output_can_be_reset():
    bench = Bench(COPY)
    assert "not been stopped" in bench.scan(Reset("PUMP"))[0]
    bench.scan(times=4, PV2=(1, BAD))
    bench.scan(Reset("PUMP"), PV2=1)
    assert bench.written["PUMP"] is True


def test_an_output_with_no_writer_is_the_operators_and_stays_off_after_a_trip():
    bench = Bench("interlocks: {dry: {when: PUMP and AUX < 1, for: 1s, reset: auto, outputs: {PUMP: off}}}")
    assert bench.scan({"PUMP": True, "OUT": 66}) == [None]
    assert bench.written == {"OUT": 66, "PUMP": True}
    bench.scan()
    assert bench.written["PUMP"] is False
    assert "dry is tripped, and holds PUMP" in bench.scan({"PUMP": True})[0]
    bench.scan(times=5)
    assert (bench["dry.tripped"], bench.written["PUMP"]) == (False, False)


@pytest.mark.parametrize("ordered", [True, False])
def test_when_a_write_fails_an_order_to_stop_stands_and_an_order_to_start_is_dropped(ordered):
    bench = Bench("")
    bench.scan({"PUMP": ordered})
    bench.scan(reports=[OutputReport("PUMP", BAD, not ordered)])
    bench.scan(reports=[OutputReport("PUMP", GOOD)])
    assert bench.written["PUMP"] is False


def test_an_interlock_waits_for_its_delay_has_hysteresis_and_latches():
    bench = Bench(COPY, "interlocks: {hot: {when: PV > 90, for: 2s, until: PV < 80, outputs: {OUT: 0}}}")
    trace = []
    for value in (95, 95, 85, 95, 95, 95, 85):
        bench.scan(PV=value)
        trace.append(bench.written["OUT"])
    assert trace == [95, 95, 85, 95, 95, 0, 0]
    assert "cause stands" in bench.scan(Reset("hot"))[0]
    bench.scan(PV=70, times=3)
    assert (bench["hot.active"], bench.written["OUT"]) == (False, 0)
    assert bench.scan(Reset("hot")) == [None]
    assert bench.written["OUT"] == 70


def test_an_interlock_delay_counts_missed_slots_exactly():
    bench = Bench("interlocks: {i: {when: AUX, for: 3s}}", tasks="{main: {period: 100ms}}")
    bench.scan(AUX=1, times=10)
    bench.scan(skip=19)
    assert not bench["i.tripped"]
    bench.scan()
    assert bench["i.tripped"]


@pytest.mark.parametrize(("sample", "tripped"), [((0, BAD), True), (math.nan, True), ((0, UNCERTAIN), False)])
def test_a_bad_input_trips_and_an_uncertain_one_does_not(sample, tripped):
    bench = Bench("interlocks: {i: {when: PV > 90}}")
    bench.scan(PV=sample)
    assert bench["i.tripped"] is tripped


def test_each_cause_has_its_own_delay_and_the_trip_names_it():
    bench = Bench(
        "interlocks: {i: {causes: {hot: {when: PV > 90, for: 9s}, dry: {when: AUX > 0}}, reset: auto}}"
    )
    bench.scan(PV=95, times=3)
    bench.scan(AUX=1)
    bench.scan(AUX=0)
    assert [event.message for event in bench.events] == ["tripped: dry: AUX > 0", "reset"]


def test_an_alarm_has_hysteresis_and_is_remembered_until_acknowledged():
    bench = Bench("alarms: {hot: {when: PV > 80, until: PV < 78, priority: high, message: Too hot}}")
    trace = []
    for value in (79, 81, 79, 77):
        bench.scan(PV=value)
        trace.append((bench["hot.active"], bench["hot.unacknowledged"]))
    assert trace == [(False, False), (True, True), (True, True), (False, True)]
    assert len(bench.said("high alarm: Too hot")) == 1
    bench.scan(Ack("hot"))
    assert not bench["hot.unacknowledged"]


def test_a_value_takes_only_entries_of_its_kind_within_its_limits():
    bench = Bench(
        "blocks: {v: {type: value, value: 3, limits: [0, 10], out: OUT}, s: {type: value, value: off, out: PUMP}}"
    )
    replies = bench.scan(
        {"v.value": 11}, {"v.value": True}, {"s.value": 0.5}, {"v.value": 7, "s.value": "on"}
    )
    assert [reply is None for reply in replies] == [False, False, False, True]
    assert bench.written == {"OUT": 7, "PUMP": True}


def test_previous_starts_from_initial_in_a_recurrence_and_from_the_present_value_elsewhere():
    bench = Bench("""
        blocks:
          count: {type: calc, expr: previous(count.out) + 1, initial: 10}
          double: {type: calc, expr: 2 * PV}
          change: {type: calc, expr: double.out - previous(double.out)}
        """)
    trace = []
    for value in (50, 53, 53):
        bench.scan(PV=value)
        trace.append((bench["count.out"], bench["change.out"]))
    assert trace == [(11, 0), (12, 6), (13, 0)]


def test_a_measurement_inferred_from_the_previous_output_starts_without_a_bump():
    bench = Bench(f"blocks: {{m: {{type: calc, expr: PV + previous(OUT) / 4}}, L: {pid(pv='m.out', sp=60)}}}")
    bench.scan(times=3)
    assert bench["OUT"] == 40


def test_an_expression_reads_a_parameter_and_a_mode():
    bench = Bench(f"blocks: {{L: {pid()}, c: {{type: calc, expr: \"L.ti if L.mode == 'auto' else -1\"}}}}")
    bench.scan({"L.ti": "2min"})
    assert bench["c.out"] == 120
    bench.scan({"L.ti": None})
    assert bench.quality("c.out") is BAD
    bench.scan({"L.mode": "manual"})
    assert bench["c.out"] == -1


def test_a_start_that_is_asked_for_during_an_outage_does_not_happen_when_the_device_returns():
    bench = Bench(COPY, inputs={"PV2": 0})
    bench.scan(reports=[OutputReport("PUMP", BAD, False)])
    bench.scan(PV2=1)
    bench.scan(times=3, reports=[OutputReport("PUMP", GOOD)])
    assert bench.written["PUMP"] is False


def test_an_old_entry_is_not_written_to_a_device_that_has_been_reset_but_a_new_one_is():
    bench = Bench("blocks: {v: {type: value, value: 70, out: OUT}}")
    bench.scan()
    bench.scan(times=3, reports=[OutputReport("OUT", GOOD, 0.0, was_reset=True)])
    assert bench.written["OUT"] == 5
    bench.scan({"v.value": 71})
    assert bench.written["OUT"] == 71


def test_releasing_a_force_never_leaves_on_what_was_off():
    bench = Bench("")
    bench.scan(Force("PUMP", True))
    bench.scan(Force("PUMP", None))
    assert bench.written["PUMP"] is False


def test_a_force_does_not_override_the_safe_state():
    bench = Bench(COPY)
    bench.scan(times=4, PV=(0, BAD))
    bench.scan(Force("OUT", 90))
    assert bench.written["OUT"] == 5
