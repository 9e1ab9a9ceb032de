"""Causes, first-out, permissives, priorities, bypasses and forces."""

import json
import math

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from loopwright.core import Refused
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Ack, Bypass, Force, Reset, Service, Set, Shelve
from support import BAD, GOOD, RACK, UNCERTAIN, Bench, errors_of, pid, text_of

LOOP = f"blocks: {{L: {pid()}, smooth: {{type: lag, in: AUX, time: 10ms}}, M: {{type: motor, out: PUMP}}}}"
TRIP = """
interlocks:
  trip:
    causes:
      hot: {when: PV2 > 90, until: PV2 < 80, bypass: 10s}
      dry: {when: smooth.out > 1}
    outputs: {OUT: 0, PUMP: false}
"""


def test_first_out_outlasts_its_cause_and_reset_waits_for_every_cause():
    bench = Bench(LOOP, TRIP)
    bench.scan(AUX=2, times=2)
    bench.scan(AUX=0, PV2=95, times=2)
    assert [bench[f"trip.{port}"] for port in ("tripped", "first_out", "dry", "hot")] == [
        True,
        "dry",
        False,
        True,
    ]
    assert "while a cause stands: hot: until PV2 < 80; it is 85" in bench.scan(Reset("trip"), PV2=85)[0]
    assert bench.scan(Reset("trip"), PV2=70) == [None]
    assert (bench["trip.tripped"], bench["trip.first_out"]) == (False, "none")


def test_of_two_causes_in_one_scan_the_first_in_the_file_is_first_out_and_both_are_logged():
    bench = Bench("interlocks: {t: {causes: {a: {when: PV > 60}, b: {when: PV > 55}}, outputs: {OUT: 0}}}")
    bench.scan(PV=70)
    assert (bench["t.first_out"], bench.written["OUT"]) == ("a", 0)
    assert bench.said("tripped: a: PV > 60; b: PV > 55")


def test_a_reset_in_the_scan_in_which_another_cause_comes_is_refused():
    bench = Bench("interlocks: {t: {causes: {a: {when: PV > 60}, b: {when: PV2 > 60}}, outputs: {OUT: 0}}}")
    bench.scan(PV=70)
    assert "b: PV2 > 60" in bench.scan(Reset("t"), PV=50, PV2=70)[0]
    assert bench["t.first_out"] == "a"


def test_a_bad_input_can_be_ignored_but_never_ends_a_cause():
    bench = Bench("interlocks: {t: {when: PV > 60, on_bad: ignore, reset: auto, outputs: {OUT: 0}}}")
    assert [bench.scan(PV=pv) or bench["t.tripped"] for pv in (math.nan, 70, math.nan, 50)] == [
        False,
        True,
        True,
        False,
    ]


def test_interlocks_on_one_output_each_keep_their_own_cause():
    """The secondary crushers of Hacker (1993): stopped by a low bin of their own, or a high one after them."""
    bench = Bench(
        "blocks: {run: {type: value, value: true, out: PUMP}}",
        "interlocks: {low: {when: PV < 20, until: PV > 40, reset: auto, outputs: {PUMP: off}},"
        " high: {when: PV2 > 80, until: PV2 < 60, reset: auto, outputs: {PUMP: off}}}",
    )
    levels = [(30, 70), (19, 70), (30, 81), (41, 70), (30, 59)]
    assert [bench.scan(PV=own, PV2=after) or bench.written["PUMP"] for own, after in levels] == [
        True,
        False,
        False,
        False,
        True,
    ]


CONFLICT = "interlocks: {shut: {when: PV > 60, outputs: {OUT: 0}%s}, vent: {when: PV2 > 60, reset: auto, outputs: {OUT: 100}%s}}"


@pytest.mark.parametrize("priorities", [("", ""), (", priority: 1", ""), (", priority: 1", ", priority: 1")])
def test_conflicting_values_need_a_stated_priority(priorities):
    (error,) = errors_of(text_of(RACK, CONFLICT % priorities))
    assert "shut drives OUT to 0; give both the same value, or each a different priority" in error.message


def test_the_higher_priority_wins_while_it_is_tripped():
    bench = Bench(CONFLICT % (", priority: 1", ", priority: 2"))
    assert [bench.scan(PV=a, PV2=b) or bench.written["OUT"] for a, b in ((70, 0), (70, 70), (70, 0))] == [
        0,
        100,
        0,
    ]


def test_a_permissive_gates_only_the_start():
    bench = Bench("interlocks: {t: {permissives: {oil: {when: AUX > 1, bypass: 5s}}, outputs: {PUMP: off}}}")
    assert "a permissive of t is missing" in bench.scan({"PUMP": True})[0]
    bench.scan(Force("PUMP", True))
    assert not bench.written["PUMP"]
    bench.scan(Force("PUMP", None), AUX=2)
    bench.scan({"PUMP": True})
    bench.scan(AUX=math.nan, times=3)
    assert (bench.written["PUMP"], bench["t.permitted"], bench["t.tripped"]) == (True, False, False)
    bench.scan({"PUMP": False}, Bypass("t.oil"))
    assert (bench.scan({"PUMP": True}), bench.written["PUMP"]) == ([None], True)


def test_a_bypass_is_per_cause_is_alarmed_and_expires():
    bench = Bench(LOOP, TRIP)
    bench.scan(PV2=95)
    assert bench.scan(Bypass("trip.hot", 4)) == [None]
    assert (bench["trip.tripped"], bench.written["OUT"]) == (True, 0), "it is no reset"
    assert bench.scan(Reset("trip")) == [None]
    assert [(one["name"], one["priority"]) for one in bench.controller.alarms.listed()] == [
        ("trip.bypassed", "high")
    ]
    assert [bench.scan() or bench["trip.tripped"] for _ in range(3)] == [False, True, True]
    assert bench.said("the bypass of trip.hot has expired")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (Bypass("trip.dry"), "allows no bypass of trip.dry"),
        (Bypass("trip.hot", 11), "at most 10s"),
        (Bypass("trip"), "name the cause: trip.hot, trip.dry"),
        (Bypass("trip.hot", 0), "is not bypassed"),
        (Bypass("L"), "there is no interlock L"),
        (Force("AUX", 0), "forcing AUX would bypass trip.dry"),
        (Force("PV2", 0, 11), "a bypass, which may last for at most 10s"),
        (Force("L.sp", 1), "only an input or output tag"),
        (Force("OUT", 101), "outside the range"),
        (Force("PV", math.nan), "not a finite number"),
        (Force("PV", None), "PV is not forced"),
        (Force("OUT", None), "OUT is not forced"),
    ],
)
def test_what_is_refused(command, words):
    assert words in Bench(LOOP, TRIP).scan(command)[0]


def test_forcing_an_input_that_an_interlock_reads_is_a_bypass():
    bench = Bench(LOOP, TRIP)
    bench.scan(PV2=95)
    assert bench.scan(Force("PV2", 20), Reset("trip")) == [None, None]
    assert (bench["PV2"], bench.quality("PV2"), bench["trip.tripped"]) == (20, UNCERTAIN, False)
    assert {one["name"] for one in bench.controller.alarms.listed()} == {"PV2.forced", "PV2.bypassed"}
    assert "may not be shelved" in bench.scan(Shelve("PV2.bypassed"))[0]
    assert "may not be silenced" in bench.scan(Service("PV2.bypassed", False))[0]
    assert [bench.scan() or bench["trip.tripped"] for _ in range(8)] == [False] * 7 + [True]
    assert (bench["PV2"], bench.quality("PV2")) == (95, GOOD)


def test_a_released_input_shows_its_last_real_reading_even_if_no_new_one_has_come():
    bench = Bench(LOOP)
    bench.scan(Force("PV", 70), PV=(3.0, BAD))
    bench.controller.scan("main", 1, (), [Force("PV", None)])
    assert (bench["PV"], bench.quality("PV")) == (3, BAD)


@pytest.mark.parametrize(("role", "allowed"), [("viewer", 0), ("operator", 5), ("engineer", 9)])
def test_each_role_may_do_its_own_share(role, allowed):
    commands = [Set({"L.sp": 55}), Set({"M.start": True}), Ack(), Reset("trip"), Shelve("a")]
    commands += [Set({"L.sp": 56, "L.kp": 3}), Force("OUT", 3), Bypass("trip.hot"), Service("a", False)]
    bench = Bench(LOOP, TRIP, "alarms: {a: {when: PV > 99}}")
    replies = bench.scan(*(type(one)(**vars(one) | {"role": role}) for one in commands))
    assert replies[:allowed] == [None] * allowed
    assert all("needs the role of" in reply for reply in replies[allowed:])
    assert bench["L.sp"] == {"viewer": 50, "operator": 55, "engineer": 56}[role]


def test_a_command_is_journalled_with_who_old_and_new():
    bench = Bench(LOOP)
    bench.scan(Set({"L.sp": 55, "L.ti": "20s"}, who="night shift"), Set({"L.sp": "hot"}, who="day shift"))
    applied, refused = bench.events
    assert (applied.who, applied.changes) == ("night shift", (("L.sp", 50, 55), ("L.ti", "10s", "20s")))
    assert (refused.who, refused.changes, refused.level) == ("day shift", (), "warning")


def test_check_prints_the_cause_and_effect_matrix(processes):
    path = processes.file(RACK, LOOP, TRIP)
    heading, hot, dry = processes.run("check", path, "--matrix").out.splitlines()[:3]
    assert heading.split() == ["cause", "when", "reset", "bypass", "priority", "OUT", "PUMP"]
    assert " ".join(hot.split()) == "trip.hot PV2 > 90, until PV2 < 80 manual 10s 0 false"
    assert " ".join(dry.split()) == "trip.dry smooth.out > 1 manual no 0 false"
    assert json.loads(processes.run("check", path, "--matrix", "--json").out)["matrix"][0]["outputs"] == {
        "OUT": 0,
        "PUMP": False,
    }


NAMES = st.sampled_from(
    ["OUT", "PUMP", "PV", "PV2", "AUX", "L", "M", "trip", "trip.hot", "trip.dry", "smooth", "trip.bypassed"]
)
SETTABLE = st.sampled_from(
    [
        "OUT",
        "PUMP",
        "PV2",
        "L.out",
        "L.sp",
        "L.kp",
        "L.mode",
        "M.start",
        "M.stop",
        "trip.tripped",
        "trip.hot",
        "L.limits",
    ]
)
VALUES = st.one_of(st.floats(0, 100), st.booleans(), st.sampled_from(["manual", "auto", [20, 90], math.nan]))
SECONDS = st.sampled_from([None, 0, 3, 1000])
COMMANDS = st.one_of(
    st.builds(Set, st.dictionaries(SETTABLE, VALUES, min_size=1, max_size=2)),
    st.builds(Force, NAMES, st.one_of(st.none(), st.floats(0, 100), st.booleans()), SECONDS),
    st.builds(Bypass, NAMES, SECONDS),
    st.builds(Shelve, NAMES, SECONDS),
    st.builds(Reset, NAMES),
    st.sampled_from(
        [
            Reset("trip"),
            Ack(),
            Bypass("trip.hot"),
            Force("PV2", 0),
            Force("AUX", 0),
            Force("OUT", 80),
            Force("PUMP", True),
        ]
    ),
)
EDITS = [
    (LOOP, TRIP),
    (LOOP.replace('"kp": 2', '"kp": 3'), TRIP.replace("PV2 < 80", "PV2 < 79")),
    (LOOP,),
    (LOOP, TRIP.replace("OUT: 0, ", "")),
]


class HeldOutputs(RuleBasedStateMachine):
    """A separate account of when the outputs must be held, from the real inputs and the accepted commands."""

    def __init__(self):
        super().__init__()
        self.bench = Bench(LOOP, TRIP)
        self.hot = self.dry = self.latched = False
        self.bypassed_until = {}
        self.now = 0

    def scan(self, commands=(), **more):
        was_dry, self.dry = self.dry, self.bench.inputs["AUX"] > 1
        self.now += 1
        self.hot = not (more.get("PV2", self.bench.inputs["PV2"]) < 70)
        for command, reply in zip(commands, self.bench.scan(*commands, **more), strict=True):
            if reply is None and command == Reset("trip"):
                assert (was_dry, self.is_hot()) == (False, False), "it was reset while a cause stood"
                self.latched = False
            elif reply is None and isinstance(command, Bypass):
                self.bypassed_until["cause"] = self.now + (10 if command.seconds is None else command.seconds)
            elif reply is None and isinstance(command, Force) and command.tag == "PV2":
                self.bypassed_until["force"] = (
                    0 if command.value is None else self.now + (command.seconds or 10)
                )
        self.latched |= was_dry or self.is_hot()

    def is_hot(self):
        return self.hot and all(self.now >= end for end in self.bypassed_until.values())

    @rule(commands=st.lists(COMMANDS, min_size=1, max_size=3))
    def command(self, commands):
        self.scan(commands)

    @rule(
        inputs=st.sampled_from(
            [{"PV2": 95}, {"PV2": math.nan}, {"PV2": 50}, {"AUX": 2}, {"AUX": 0}, {"PV": 20}]
        )
    )
    def plant_moves(self, inputs):
        self.scan(**inputs)

    @rule(tag=st.sampled_from(["OUT", "PUMP"]))
    def device_is_reset(self, tag):
        self.scan(reports=[OutputReport(tag, GOOD, 70.0 if tag == "OUT" else True, True)])

    @rule(edit=st.sampled_from(EDITS))
    def reload(self, edit):
        if edit in EDITS[:2]:
            self.bench.reload(*edit)
        elif self.latched:
            with pytest.raises(Refused):
                self.bench.reload(*edit)
        self.scan()

    @rule()
    def restart(self):
        self.bench.restart(found={"OUT": 70.0, "PUMP": True})
        self.bypassed_until = {}
        self.scan()

    @invariant()
    def a_tripped_interlock_holds_its_outputs(self):
        assert not self.latched or self.bench.written == {"OUT": 0, "PUMP": False}


TestHeldOutputs = HeldOutputs.TestCase
TestHeldOutputs.settings = settings(max_examples=30, stateful_step_count=40)
