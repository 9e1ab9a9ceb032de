"""`why`: the deciding reason first, its causes after it, and remedies that work."""

import math
import shlex

import pytest

from loopwright.blocks.calc import Calc
from loopwright.core import Reason, Refused
from loopwright.engine.continuity.snapshot import snapshot
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.outputs.why import MOST_REASONS
from loopwright.engine.scan.commands import Bypass, Force, Reset, Set
from loopwright.engine.scan.exchange import Sample
from loopwright.processes.control.status import status
from support import BAD, GOOD, Bench, flow, pid

LOOP = f"blocks: {{L: {pid()}}}"
HOT = "interlocks: {hot: {when: PV2 > 90, until: PV2 < 80, bypass: 1h, outputs: {OUT: 0, PUMP: off}}}"
START, STOP = {"P.start": True}, {"P.stop": True}


def motor(**keys):
    return f"blocks: {{P: {flow({'type': 'motor', 'out': 'PUMP'} | keys)}}}"


def why(bench, name):
    """Every question also checks that asking changes nothing."""
    before = snapshot(bench.controller)
    reasons = bench.controller.why.answer(name)
    assert snapshot(bench.controller) == before
    return reasons


def texts(bench, name):
    return [one.text for one in why(bench, name)]


def obey(bench, reason):
    """Carry out the command at the end of a remedy."""
    verb, name, *rest = shlex.split(reason.remedy.rpartition("loopwright ")[2])
    command = {
        "reset": lambda: Reset(name),
        "bypass": lambda: Bypass(name),
        "force": lambda: Force(name, None),
        "set": lambda: Set({name: {"true": True, "false": False}.get(rest[0], rest[0])}),
    }[verb]()
    assert bench.scan(command, times=3) == [None]


def fall_silent(bench):
    reports = [OutputReport(tag, BAD) for tag in bench.written]
    bench.sample = lambda _=(): Sample("rack", [(0.0, BAD)] * 3, reports, online=False)
    bench.scan(times=2)


# Outputs


def test_an_output_is_followed_through_its_trip_and_a_bad_input_to_the_device_that_is_down():
    bench = Bench(LOOP, HOT)
    bench.scan()
    fall_silent(bench)
    assert [(one.by, one.text) for one in why(bench, "OUT")][:5] == [
        ("hot", "hot is tripped, and demands OUT at 0"),
        ("hot", "hot tripped: PV2 was bad"),
        ("hot", "the cause of hot stands: PV2 is bad"),
        ("PV2", "PV2 is bad"),
        ("rack", "rack is not answering"),
    ]
    assert "OUT cannot be written now, because rack is not answering" in texts(bench, "OUT")


def test_every_rule_that_holds_an_output_is_listed_in_order_and_the_remedies_free_it():
    gate = "gate: {permissives: {oil: {when: AUX > 1, bypass: 1h}}, outputs: {OUT: 0}}"
    bench = Bench("blocks: {v: {type: value, value: 70, out: OUT}}", HOT[:-1] + f", {gate}}}")
    bench.scan(Force("OUT", 30, 60), PV2=95)
    bench.scan(PV2=50)
    assert texts(bench, "OUT") == [
        "hot is tripped, and holds OUT at 0",
        "hot tripped: PV2 > 90",
        "a permissive of gate is missing, so OUT may not start",
        "gate lacks the permissive oil: AUX > 1 is false (AUX is 0)",
        "OUT is forced to 30 for another 59s",
    ]
    for expected in (0, 30, 70):
        obey(bench, why(bench, "OUT")[0])
        assert bench.written["OUT"] == expected
    assert texts(bench, "OUT") == ["OUT is at 70, because v is set to 70"]


@pytest.mark.parametrize(
    ("blocks", "command", "tag", "freed"),
    [
        ("blocks: {v: {type: value, value: true, out: PUMP}}", {"v.value": True}, "PUMP", True),
        (motor(), START, "PUMP", True),
        (motor(run="AUX < 1"), START, "PUMP", True),
        (LOOP, {"L.sp": 90}, "OUT", 100),
    ],
)
def test_the_remedy_frees_an_output_that_a_restart_left_waiting(blocks, command, tag, freed):
    bench = Bench(blocks)
    bench.scan(command, times=3)
    bench.restart(left_safe=True)
    bench.scan(times=3)
    reason = why(bench, tag)[0]
    assert (reason.text, bench.written[tag] == freed) == (
        f"{tag} waits for a command, because of the restart",
        False,
    )
    obey(bench, reason)
    bench.scan(times=20)
    assert bench.written[tag] == freed


def test_an_output_that_does_not_keep_its_trip_value_says_what_it_reads_back():
    bench = Bench(LOOP, HOT)
    bench.scan(PV2=95)
    sample = bench.sample()._replace(unconfirmed={"OUT": 20.0}, not_kept={"OUT": 20.0})
    bench.sample = lambda _: sample
    bench.scan()
    assert "OUT reads back 20, so rack does not keep what is written" in texts(bench, "OUT")


def test_an_owed_value_that_the_device_refuses_is_given_up_by_its_remedy():
    bench = Bench(LOOP, HOT)
    bench.scan(PV2=95, reports=[OutputReport("OUT", BAD, 40.0)])
    bench.scan(Reset("hot"), PV2=50)
    reason = why(bench, "OUT")[0]
    assert reason.text == "OUT is owed the value 0: rack has not confirmed it"
    obey(bench, reason)
    assert texts(bench, "OUT")[0] == "OUT cannot be written now, because rack does not take the value"


# Loops


def test_a_selector_leads_to_the_loop_that_has_the_output_and_the_other_loop_names_it():
    selector = "{type: selector, select: low, inputs: [F.out, P.out], out: OUT}"
    bench = Bench(
        f"blocks: {{F: {pid(out=None, sp=60)}, P: {pid(out=None, pv='PV2', sp=49)}, low: {selector}}}"
    )
    bench.scan(times=3)
    assert [one.by for one in why(bench, "OUT")] == ["P", "low", "P"]
    first = why(bench, "F")[0]
    assert (first.by, first.text.startswith("F is overridden by P: low selects P.out")) == ("P", True)
    assert list(status(bench.controller)["reasons"]) == ["F"]


def test_an_outer_loop_names_its_inner_loop_or_what_holds_that_loops_output():
    bench = Bench(f"blocks: {{O: {pid(out=None, pv='AUX', sp=0)}, I: {pid(sp='O.out')}}}", HOT)
    bench.scan(times=2)
    reason = why(bench, "O")[0]
    assert reason.text == "O is tracking, because its inner loop I is in auto, and not in cascade"
    obey(bench, reason)
    assert bench["O.actual_mode"] == "auto"
    bench.scan(PV2=95, times=3)
    reason = why(bench, "O")[0]
    assert (reason.by, reason.text.endswith("I is tracking, because hot is tripped, and holds OUT at 0")) == (
        "hot",
        True,
    )


@pytest.mark.parametrize(
    ("keys", "inputs", "words"),
    [
        ({"pause": "AUX > 1"}, {"AUX": 2}, "L is paused, because AUX > 1 is true (AUX is 2)"),
        ({"track": {"when": "AUX", "value": 7}}, {"AUX": 1}, "L is tracking 7, because AUX is 1"),
        ({}, {"PV": math.nan}, "L is out of auto, because its measurement PV is bad"),
    ],
)
def test_a_loop_that_is_not_in_control_has_the_same_words_in_why_and_status(keys, inputs, words):
    bench = Bench(f"blocks: {{L: {pid(**keys)}}}")
    bench.scan(times=2)
    assert status(bench.controller)["reasons"] == {}
    bench.scan(times=2, **inputs)
    assert texts(bench, "L")[0] == status(bench.controller)["reasons"]["L"]["text"] == words


def test_refusals_and_alarms_use_the_words_of_why():
    bench = Bench(f"blocks: {{L: {pid(mode='manual')}, P: {{type: motor, out: PUMP}}}}", HOT)
    bench.scan(START, times=3)
    bench.scan(PV2=95, times=2)
    assert bench.scan({"L.out": 10}, START) == [
        str(why(bench, "L")[0]),
        f"P cannot start: {why(bench, 'P')[0]}",
    ]
    bench.scan(Reset("hot"), PV2=50, times=2)
    bench.scan(START, times=3)
    bench.scan(reports=[OutputReport("PUMP", GOOD, False, was_reset=True)], times=2)
    alarms = {one["name"]: one["message"] for one in bench.controller.alarms.listed()}
    assert alarms["PUMP.safe"] == texts(bench, "PUMP")[0]
    assert texts(bench, "P") == ["P waits for a start, because its device lost it"]


def test_after_a_fault_the_journal_names_the_trip_that_still_holds_the_loop():
    bench = Bench(LOOP, "interlocks: {flooding: {when: PV > 90, outputs: {OUT: 0}}}")
    bench.scan(times=2)
    bench.scan(PV=math.nan, times=3)
    bench.scan(PV=50, times=3)
    assert bench.said("its fault has ended, but L is tracking, because flooding is tripped")
    assert not bench.said("no fault holds it back")


# Motors


def test_a_motor_names_only_the_part_of_run_that_is_false():
    bench = Bench(motor(run="PV > 20 and (AUX > 1 or not PV2 < 60)"))
    bench.scan()
    assert texts(bench, "P") == [
        "the run condition of P is false: AUX > 1 is false (AUX is 0) and PV2 < 60 is true (PV2 is 50)"
    ]


def test_a_stopped_motor_lists_all_that_a_start_must_wait_for():
    bench = Bench(motor(run=True, permissives={"oil": "AUX > 1"}, min_off="20s"))
    bench.scan(AUX=2, times=25)
    bench.scan(STOP, AUX=0, times=6)
    reasons = why(bench, "P")
    assert [one.text for one in reasons] == [
        "an operator's stop or reset holds P until a start",
        "P lacks the permissive oil: AUX > 1 is false (AUX is 0)",
        "P must rest for another 15s",
    ]
    assert status(bench.controller)["reasons"] == {}
    obey(bench, reasons[0])
    assert status(bench.controller)["reasons"]["P"]["text"] == reasons[1].text
    bench.scan(AUX=2, times=14)
    assert bench.written["PUMP"]


def test_the_remedies_of_a_motor_with_a_fault_start_it_again():
    bench = Bench(motor(running="AUX > 0", confirm_within="2s"))
    bench.scan(START, times=5)
    assert texts(bench, "P")[0] == "P has a fault: its run feedback AUX > 0 did not come within 2s"
    obey(bench, why(bench, "P")[0])
    bench.inputs["AUX"] = 1
    obey(bench, why(bench, "P")[0])
    assert bench["P.state"] == "running"


def test_a_start_is_refused_if_run_can_never_hold():
    assert "its run condition is always false" in Bench(motor(run=False)).scan(START)[0]


# Trips and alarms


def test_a_trip_on_a_bad_input_says_so_after_the_input_is_mended_and_after_a_restart():
    bench = Bench(LOOP, HOT)
    bench.scan(PV2=math.nan)
    assert bench.said("tripped: PV2 was bad")
    for _ in range(2):
        assert bench.scan(Reset("hot"), PV2=84) == [
            "hot cannot be reset while a cause stands: until PV2 < 80; it is 84 (first out: PV2 was bad)"
        ]
        assert status(bench.controller)["interlocks"]["hot"]["first_out_text"] == "PV2 was bad"
        bench.restart()
    bench.scan(Reset("hot"), PV2=70)
    assert status(bench.controller)["interlocks"]["hot"]["first_out_text"] is None


def test_the_refusal_of_a_reset_blames_only_what_keeps_the_cause_standing():
    bench = Bench(LOOP, HOT)
    bench.scan(PV2=95)
    refusals = [bench.scan(Reset("hot"), PV2=value)[0].partition(": ")[2] for value in (95, 84, math.nan)]
    assert refusals == ["PV2 > 90; it is 95", "until PV2 < 80; it is 84", "PV2 is bad"]


def test_a_trip_at_the_end_of_a_bypass_does_not_blame_a_limit_that_was_never_passed():
    bench = Bench(LOOP, HOT)
    bench.scan(Bypass("hot", 3), PV2=math.nan)
    bench.scan(PV2=84, times=4)
    assert bench.said("tripped: it stood until PV2 < 80; it is 84")


def test_a_bad_input_is_followed_back_through_other_blocks():
    bench = Bench("blocks: {c: {type: calc, expr: PV + AUX}}", "interlocks: {t: {when: c.out > 90}}")
    bench.scan(AUX=math.nan)
    assert bench.said("tripped: c.out was bad, because AUX was bad")


def test_an_alarm_remembers_that_a_bad_input_raised_it():
    bench = Bench("alarms: {warm: {when: PV > 80, until: PV < 78}}")

    def message(value):
        bench.scan(PV=value)
        return next(one["message"] for one in bench.controller.alarms.listed() if one["name"] == "warm")

    assert [message(math.nan), message(79)] == ["PV is bad", "PV was bad; until PV < 78; it is 79"]
    bench.restart()
    assert [message(50), message(85), message(79)] == ["PV was bad", "PV > 80", "until PV < 78; it is 79"]


# Other blocks and names


def test_a_calc_that_is_stuck_on_its_own_past_is_freed_by_its_remedy():
    bench = Bench("blocks: {c: {type: calc, expr: previous(c.out) + AUX}}")
    bench.scan(AUX=math.nan)
    assert why(bench, "c")[0].remedy == "once AUX is good: loopwright reset c"
    bench.scan(AUX=1)
    obey(bench, why(bench, "c")[0])
    assert bench.quality("c.out") is GOOD


class Raises(Calc):
    def explain(self, port):
        raise KeyError("lost")


class Babbles(Calc):
    def explain(self, port):
        while True:
            yield Reason("B", "B goes round", causes=("B.out", "OUT", "nothing"))


class Misleads(Calc):
    def explain(self, port):
        return ["only text"]


class Fragile(Calc):
    def step(self, tick):
        super().step(tick)
        assert self.context.port("out").value < 90


def own(block):
    return Bench("blocks: {B: {type: own, expr: PV, out: OUT}}", types={"own": block})


@pytest.mark.parametrize("block", [Raises, Misleads])
def test_a_block_that_cannot_explain_itself_gets_the_default_and_runs_on(block):
    bench = own(block)
    bench.scan()
    first, second = texts(bench, "B")
    assert (first, second.startswith("B could not explain itself")) == ("B.out is 50, while PV is 50", True)
    bench.scan(PV=60)
    assert bench.written["OUT"] == 60


def test_endless_and_circular_reasons_end():
    bench = own(Babbles)
    bench.scan()
    assert texts(bench, "B") == ["B goes round"]


def test_a_faulted_block_is_found_behind_its_output_and_its_remedy_restarts_it():
    bench = own(Fragile)
    bench.scan(PV=95)
    reasons = why(bench, "OUT")
    assert [one.text.split(",")[0] for one in reasons] == [
        "OUT has no usable value",
        "B has stopped on an error",
    ]
    bench.inputs["PV"] = 60
    obey(bench, reasons[1])
    assert bench.written["OUT"] == 60


def test_a_long_chain_is_cut_short_but_not_the_rules_that_hold_the_output():
    chain = {f"c{n}": {"type": "calc", "expr": f"c{n - 1}.out" if n else "PV2"} for n in range(60)}
    bench = Bench(f"blocks: {flow(chain)}", "interlocks: {t: {when: c59.out > 90, outputs: {OUT: 0}}}")
    bench.scan(Force("OUT", 30), PV2=95)
    found = texts(bench, "OUT")
    assert (len(found), found[-1]) == (MOST_REASONS + 2, "OUT is forced to 30 until it is released")


def test_inputs_devices_and_parameters_can_be_asked_about_and_a_misspelt_name_gets_a_suggestion():
    bench = Bench(LOOP)
    bench.scan(Force("PV2", 7), AUX=math.nan)
    assert texts(bench, "PV2") == ["PV2 is forced to 7 until it is released; it really is 50"]
    assert texts(bench, "rack") == [
        "rack is answering",
        "AUX is bad: rack answers, but gives no usable reading",
    ]
    assert texts(bench, "L.kp") == texts(bench, "L")
    with pytest.raises(Refused, match=r"unknown name PUMPS; did you mean PUMP\?"):
        why(bench, "PUMPS")
