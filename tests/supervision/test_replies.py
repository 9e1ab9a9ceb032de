"""A reply says what its command waits for, and what it has moved. The whole runtime runs in virtual time."""

import pytest

from loopwright.simulation.onlooker import Onlooker
from loopwright.simulation.whole_runtime import WholeRuntime
from support import Bench, pid
from virtual_runs import Run

PLANT = """
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    timeout: 200ms
    outputs:
      V: {holding: 0, type: float32, range: [0, 100], safe: 5}
      W: {holding: 2, type: float32, range: [0, 100], safe: 0}
      PUMP: {coil: 0, safe: false}
      FAN: {coil: 1, safe: false}
blocks:
  level: {type: value, value: 50}
  go: {type: value, value: true}
  oil: {type: value, value: true}
  danger: {type: value, value: false}
  w: {type: value, value: 30, out: W}
  P: {type: motor, out: PUMP, run: go.out, permissives: {oiled: oil.out}, min_off: 3s}
  F: {type: motor, out: FAN}
  L: {type: pid, pv: level.out, out: V, sp: 50, mode: manual, action: reverse, kp: 2, ti: 10s, rate_limit: 10/s}
interlocks:
  hot: {when: danger.out, outputs: {V: 0, W: 0, PUMP: off}}
  other: {when: level.out > 90, outputs: {FAN: off}}
"""
TRIP, SILENT = "set: {danger.value: true}", "fault: {rack: {silent: true}}"


class Listener(Onlooker):
    """Plays the events on the whole runtime, and keeps each answer with its time."""

    def __init__(self, *events, duration):
        self.answers, self.times = [], []
        self.run = Run(*events, plant=PLANT, duration=f"{duration}s", side=self._runtime)

    def _runtime(self, *arguments):
        self.runtime = WholeRuntime(*arguments, onlooker=self)
        return self.runtime

    def answered(self, command, answer):
        self.answers.append(answer)
        self.times.append(self.runtime.pc.now_ns / 1e9)


def reply(*events, gap=1):
    """The answer to the last of these events. They begin at 5 s, when P is running."""
    timed = (f"{{at: {5 + gap * place}s, {one}}}" for place, one in enumerate(events))
    heard = Listener(*timed, duration=7 + gap * len(events))
    answer = heard.answers[-1]
    assert answer["stored"], answer
    assert heard.run.said(answer["message"])
    return answer


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ((f"{SILENT}, set: {{P.stop: true}}",), "the stop of PUMP is owed: rack has not confirmed it"),
        ((SILENT, "set: {P.stop: true}"), "the stop of PUMP is owed"),
        ((f"{SILENT}, set: {{go.value: false}}",), "the stop of PUMP is owed"),
        ((f"{SILENT}, set: {{F.start: true}}",), "rack has not confirmed the value on of FAN"),
        ((f"{SILENT}, set: {{L.out: 60}}",), "rack has not confirmed the value"),
        ((f"{SILENT}, force: {{W: 60}}",), "rack has not confirmed the value 60 of W"),
        (("force: {PUMP: true}", "set: {P.stop: true}"), "PUMP is forced on"),
        ((TRIP, "set: {P.start: true}"), "hot is tripped, and holds PUMP off"),
        (
            ("set: {go.value: false}", "set: {P.start: true}"),
            "the run condition of P is false: go.out is off",
        ),
        (("set: {P.stop: true, oil.value: false}", "set: {P.start: true}"), "P lacks the permissive oiled"),
        (("set: {P.stop: true}", "set: {P.start: true}"), "P must rest for another"),
        ((TRIP, "set: {w.value: 60}"), "hot is tripped, and holds W at 0"),
        (("force: {W: 10}", "set: {w.value: 60}"), "W is forced to 10"),
        ((TRIP, "set: {L.mode: auto}"), "L is tracking, because hot is tripped"),
        ((TRIP, "force: {W: 60}"), "hot is tripped, and holds W at 0"),
        ((TRIP, "force: {W: 60}", "set: {danger.value: false}", "reset: hot"), "W is forced to 60"),
        (
            ("set: {F.start: true}", "set: {level.value: 95}", "set: {level.value: 50}", "reset: other"),
            "F is off until",
        ),
    ],
)
def test_a_command_whose_effect_must_wait_says_what_for(events, words):
    answer = reply(*events)
    assert f"; it waits, because {words}" in answer["message"]
    assert words in answer["waits"][0]["text"]


def test_a_value_for_an_output_that_has_long_been_silent_says_that_it_cannot_be_written():
    answer = reply(SILENT, "set: {w.value: 60}", gap=8)
    assert "W cannot be written now, because rack is not answering" in answer["message"]


@pytest.mark.parametrize(
    "events",
    [
        ("set: {P.stop: true}",),
        ("set: {F.start: true, L.out: 60, w.value: 60}",),
        ("set: {L.mode: auto, L.sp: 60}",),
        ("force: {W: 60}",),
        (TRIP, "set: {P.stop: true}"),
        (TRIP, "set: {go.value: false, w.value: 0, L.kp: 3}"),
        (TRIP, "set: {danger.value: false}", "reset: hot"),
        (SILENT, "set: {F.stop: true}"),
    ],
)
def test_a_command_that_has_taken_effect_waits_for_nothing(events):
    answer = reply(*events, gap=4)
    assert ("waits" in answer, "it waits" in answer["message"]) == (False, False)


def test_a_healthy_plant_answers_well_within_a_scan_and_a_silent_device_within_its_timeout():
    events = "{at: 5s, set: {F.start: true}}", f"{{at: 8s, {SILENT}, set: {{F.stop: true}}}}"
    times = Listener(*events, duration=10).times
    assert 5 < times[0] < 5.1
    assert 8.19 < times[1] < 8.3


def test_a_reply_that_waits_is_still_in_the_journal_after_a_crash():
    events = f"{{at: 5s, {SILENT}, set: {{P.stop: true}}}}", "{at: 6s, crash: 2s}"
    run = Run(*events, plant=PLANT, built_in_invariants=["stored-means-stored"])
    assert (run.failures, len(run.said("it waits, because the stop of PUMP is owed"))) == ({}, 1)


# Narrowed limits


def test_the_reply_names_the_moves_that_narrowed_limits_make():
    answer = reply("set: {L.out: 30}", "set: {L.sp_limits: [0, 40], L.limits: [0, 20]}", gap=4)
    assert answer["message"].endswith(
        "; the new limits move L.sp from 50 to 40; the new limits move L.out from 30 to 20"
    )


def test_a_set_point_that_comes_with_its_limits_is_no_move_of_theirs():
    assert "new limits" not in reply("set: {L.sp_limits: [0, 40], L.sp: 30}")["message"]


def test_a_reload_that_narrows_the_limits_journals_the_move():
    run = Run("{at: 1s, set: {L.sp: 80}}", "{at: 3s, reload: {blocks.L.sp_limits: [0, 60]}}")
    assert (run["L.sp"][-1], len(run.said("the new limits move L.sp from 80 to 60"))) == (60, 1)


@pytest.mark.parametrize(("rate", "stays"), [("2/s", 44), (None, 60)])
@pytest.mark.parametrize("by_reload", [False, True])
def test_widening_the_limits_resumes_no_manual_move(rate, stays, by_reload):
    def blocks(high):
        return f"blocks: {{L: {pid(mode='manual', rate_limit=rate, limits=[0, high])}}}"

    bench = Bench(blocks(100))
    bench.scan({"L.out": 90}, times=2)
    for high in (60, 100):
        if by_reload:
            bench.reload(blocks(high))
        bench.scan(*[{"L.limits": [0, high]}] * (not by_reload), times=30)
        assert bench.written["OUT"] == stays
    assert by_reload or bench.said("end the move of L.out to 90" if rate else "move L.out from 90 to 60")
