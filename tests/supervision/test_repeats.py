"""A value that a machine only says again starts nothing, and stops whatever it would have stopped."""

import json

import pytest

from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Reset, Set, decode, encode
from support import BAD, GOOD, Bench, pid

TRIP = "interlocks: {t: {when: AUX > 5, outputs: {PUMP: off, OUT: 5}}}"


def again(values):
    return Set(values, tuple(values))


def journalled(bench):
    return [event.message for event in bench.events if event.source == "command" and not event.routine]


@pytest.mark.parametrize(
    ("blocks", "order", "output", "rest"),
    [
        ("{}", {"PUMP": True}, "PUMP", False),
        ("{}", {"OUT": 60.0}, "OUT", 5),
        ("{M: {type: motor, out: PUMP}}", {"M.start": True}, "PUMP", False),
        ("{M: {type: motor, out: PUMP}}", {"M.start": 1}, "PUMP", False),
        ("{M: {type: motor, out: PUMP}}", {"M.start": "on"}, "PUMP", False),
        ("{}", {"PUMP": "on"}, "PUMP", False),
        (f"{{L: {pid(mode='manual')}}}", {"L.out": 60.0}, "OUT", 5),
    ],
)
def test_a_repeat_does_not_restart_what_a_trip_has_stopped(blocks, order, output, rest):
    bench = Bench(f"blocks: {blocks}", TRIP)
    bench.scan(times=2)
    assert bench.scan(order, times=2) + bench.scan(again(order)) == [None, None]
    running = bench.written[output]
    assert running != rest
    assert len(journalled(bench)) == 1
    bench.scan(AUX=9, times=2)
    assert bench.scan(Reset("t"), AUX=0, times=3) == [None]
    assert "starts nothing" in bench.scan(again(order), times=2)[0]
    assert bench.written[output] == rest
    assert len(journalled(bench)) == 2
    bench.scan(order, times=2)
    assert bench.written[output] == running


def test_a_repeat_does_not_free_an_output_that_its_device_lost():
    bench, order = Bench("blocks: {V: {type: value, value: true, out: PUMP}}"), {"V.value": True}
    bench.scan(times=2)
    bench.scan(reports=[OutputReport("PUMP", GOOD, False, was_reset=True)])
    assert bench.scan(again(order), times=3) == [None]
    assert bench.written["PUMP"] is False
    bench.scan(order, times=2)
    assert bench.written["PUMP"] is True


@pytest.mark.parametrize(
    ("blocks", "start", "stop"),
    [
        ("{}", {"PUMP": True}, {"PUMP": False}),
        ("{M: {type: motor, out: PUMP}}", {"M.start": True}, {"M.stop": True}),
        ("{V: {type: value, value: false, out: PUMP}}", {"V.value": True}, {"V.value": False}),
    ],
)
def test_a_repeated_stop_is_obeyed_and_journalled_once(blocks, start, stop):
    bench = Bench(f"blocks: {blocks}")
    bench.scan(times=2)
    bench.scan(start, times=2)
    assert bench.written["PUMP"] is True
    assert bench.scan(again(stop)) + bench.scan(again(stop)) == [None, None]
    assert bench.written["PUMP"] is False
    assert len(journalled(bench)) == 2


def test_a_repeated_mode_leaves_a_loop_in_manual_and_refuses_the_whole_command():
    bench = Bench(f"blocks: {{L: {pid()}}}")
    both = Set({"L.mode": "auto", "L.sp": 55.0}, ("L.mode",))
    assert bench.scan(both) == [None]
    assert journalled(bench) == ["set L.sp = 55 (was 50)"]
    assert bench.scan(again({"L.mode": "manual", "L.sp": 52.0})) == [None]
    assert "starts nothing" in bench.scan(both)[0]
    assert (bench["L.mode"], bench["L.sp"]) == ("manual", 52)


@pytest.mark.parametrize(("kind", "value"), [("number", 7.0), ("switch", True), ("switch", "on")])
def test_repeats_keep_a_remote_value_good_and_bring_it_back(kind, value):
    bench = Bench(f"blocks: {{R: {{type: remote, kind: {kind}, stale_after: 3s}}}}")
    for _ in range(2):
        for _ in range(8):
            assert bench.scan(again({"R.in": value})) == [None]
            assert (bench["R.out"], bench.quality("R.out")) == (value == "on" or value, GOOD)
        bench.scan(times=5)
        assert bench.quality("R.out") is BAD
    assert len(journalled(bench)) == len(bench.said("has not been written")) == 2


def test_a_repeat_is_checked_like_any_command_and_survives_the_flight_record():
    bench = Bench(f"blocks: {{L: {pid()}}}")
    for values in ({"L.pv": 50.0}, {"PV": 50.0}, {"nothing": 1}, {"L.out": [1]}, {"L.sp": "high"}):
        assert bench.scan(again(values))[0] is not None
    assert "role" in bench.scan(Set({"L.sp": 50.0}, ("L.sp",), role="viewer"))[0]
    assert len(journalled(bench)) == 1
    assert decode(json.loads(json.dumps(encode(again({"L.sp": 1}))))) == again({"L.sp": 1})
