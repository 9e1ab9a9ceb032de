"""For any sequence of modes, bad samples and retunings."""

import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopwright.engine.continuity.snapshot import restore, snapshot
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.outputs.precedence import FORCE
from loopwright.engine.scan.commands import Force, Reset
from loopwright.engine.scan.controller import Controller
from support import BAD, GOOD, UNCERTAIN, Bench, pid

TRIP = "interlocks: {trip: {when: AUX > 1, outputs: {OUT: 10}}}"
TASKS = "{fast: {period: 1s}, slow: {period: 3s}}"
NUMBERS = st.floats(0, 100)
WILD = st.one_of(NUMBERS, st.floats(), st.tuples(st.floats(), st.sampled_from([UNCERTAIN, BAD])))


def setting(name, values):
    return st.builds(lambda value: {"commands": [{name: value}]}, values)


def transfers(loops):
    """Everything that must not move the output."""
    events = [
        st.sampled_from(
            [{}, {"AUX": 2}, {"AUX": 0}, {"commands": [Reset("trip")]}, {"commands": [Force("OUT", None)]}]
        ),
        st.builds(lambda value: {"commands": [Force("OUT", value)]}, st.floats(10, 90)),
        st.builds(
            lambda quality: {"reports": [OutputReport("OUT", quality)]},
            st.sampled_from([GOOD, UNCERTAIN, BAD]),
        ),
    ]
    for name in loops:
        events += [
            setting(f"{name}.mode", st.sampled_from(["manual", "auto", "cascade"])),
            setting(f"{name}.kp", st.floats(0, 5)),
            setting(f"{name}.ti", st.sampled_from([None, "20s", "1000s"])),
            setting(f"{name}.td", st.sampled_from([None, "1s", "30s"])),
            setting(f"{name}.sp_weight", st.floats(0, 1)),
        ]
    return st.one_of(events)


ANYTHING = st.lists(
    st.one_of(
        transfers("AB"),
        st.fixed_dictionaries({"PV": WILD}),
        st.fixed_dictionaries({"PV2": WILD}),
        *(setting(name, st.floats()) for name in ("A.sp", "B.sp", "A.out", "B.out", "B.kp")),
        setting("B.limits", st.tuples(st.floats(10, 50), st.floats(50, 90)).map(list)),
        setting("B.rate_limit", st.sampled_from([None, "1/s"])),
        st.just({"skip": 2}),
    ),
    min_size=15,
    max_size=50,
)
OPTIONS = st.fixed_dictionaries(
    {"task": st.sampled_from(["fast", "slow"])},
    optional={
        "feedforward": st.just("PV2"),
        "on_bad": st.just(20),
        "resume": st.booleans(),
        "sp_ramp": st.just("1/s"),
    },
)


def cascade(options):
    outer = pid(pv="PV2", out=None, limits=[0, 100], task="slow")
    inner = pid(sp="A.out", mode="cascade", limits=[10, 90], td="2s", **options)
    extra = "n: {type: calc, expr: previous(n.out) + B.kp}"
    return Bench(f"blocks: {{A: {outer}, B: {inner}, {extra}}}", TRIP, tasks=TASKS)


def play(bench, event):
    return bench.scan(
        *event.get("commands", ()), **{key: value for key, value in event.items() if key != "commands"}
    )


@settings(max_examples=150)
@given(OPTIONS, ANYTHING)
def test_the_output_stays_finite_and_inside_its_limits(options, events):
    bench, (low, high) = cascade(options), (10, 90)
    for event in events:
        if play(bench, event) == [None] and isinstance(command := event["commands"][0], dict):
            low, high = command.get("B.limits", (low, high))
        assert low <= bench["B.out"] <= high
        assert 0 <= bench["A.out"] <= 100
        assert 10 <= bench.written["OUT"] <= 90
        assert bench.written["OUT"] == 10 or not bench["trip.tripped"]
        assert bench.quality("A.out") is bench.quality("B.out") is GOOD


@settings(max_examples=250)
@given(
    st.sampled_from(["fast", "slow"]),
    st.floats(30, 70),
    st.lists(
        st.one_of(transfers("L"), st.sampled_from([{"PV": "good"}, {"PV": math.nan}, {"PV": (0, BAD)}])),
        min_size=15,
        max_size=50,
    ),
)
def test_no_transfer_bumps_the_output(task, pv, events):
    """With the measurement steady, the output may move only by the integral of the standing error."""
    loop = pid(sp="PV2", mode="cascade", limits=[10, 90], ti="1000s", td="5s", task=task, balance="3650d")
    bench = Bench(f"blocks: {{L: {loop}}}", TRIP, tasks=TASKS, inputs={"PV": pv})
    last, period = 40, 1 if task == "fast" else 3
    for event in events:
        output = bench.controller.outputs["OUT"]
        if event == {"commands": [Force("OUT", None)]} and output.rule is FORCE and output.link is not GOOD:
            last = output.confirmed  # the force never reached the device
        play(bench, {"PV": pv} if event == {"PV": "good"} else event)
        if output.link is BAD and output.owed is None and output.confirmed is not None:
            last = output.confirmed  # the moves that the device never took are dropped
        if not bench["trip.tripped"] and bench.controller.outputs["OUT"].forced is None:
            integrating = bench.quality("L.ti") is GOOD and bench["L.actual_mode"] in ("auto", "cascade")
            step = (
                bench["L.kp"] * (50 - pv) * period / bench["L.ti"]
                if integrating and bench.slot % period == 0
                else 0
            )
            # With no integral, a transfer's offset decays instead, here over ten years.
            decay = 0 if bench.quality("L.ti") is GOOD and bench["L.kp"] else 500 * period / (3650 * 86400)
            assert bench.written["OUT"] == pytest.approx(min(max(last + step, 10), 90), abs=1e-9 + decay)
        last = bench.written["OUT"]


@settings(max_examples=80)
@given(OPTIONS, ANYTHING, ANYTHING)
def test_a_restored_controller_carries_on_bit_for_bit(options, before, after):
    original, twin = cascade(options), cascade(options)
    for event in before:
        play(original, event)
    twin.controller, twin.slot, twin.inputs = Controller(twin.plant), original.slot, dict(original.inputs)
    restore(twin.controller, json.loads(json.dumps(snapshot(original.controller))))
    for event in after:
        assert play(twin, event) == play(original, event)
        assert twin.written == original.written
        assert json.dumps(snapshot(twin.controller)) == json.dumps(snapshot(original.controller))


def test_a_snapshot_of_another_plant_is_refused():
    with pytest.raises(ValueError, match="another plant"):
        restore(Bench("").controller, snapshot(Bench(TRIP).controller))
