"""What must hold of every control law. A newly registered law fails here until it has an entry in LAWS."""

import json
import math
import random

import numpy as np
import pytest

from loopwright.blocks import Loop
from loopwright.engine.continuity.snapshot import restore, snapshot
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Force, Reset
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.registry import Registry
from support import BAD, GOOD, UNCERTAIN, ClosedLoop, Process, flow, loop_keys, plant_of, record

MODEL = {"gain": 2, "lags": ["20s"], "delay": "3s"}
LONGER = {"gain": 2, "lags": ["18s", "2s"], "delay": "2.5s"}
PI = {"action": "reverse", "kp": 1, "ti": "20s"}
OTHER = {"model": {"gain": 3, "lags": ["30s", "4s"], "delay": "6.2s"}}
# Each with two changes of its parameters. All suit Process, and no integral step is over a tenth of the error.
LAWS = {
    "pid": ("pid", PI | {"td": "1s"}, [{"kp": 1.8}, {"ti": "15s", "td": None}]),
    "pid, velocity": ("pid", PI | {"incremental": True, "integral": "trapezoidal"}, [{"kp": 1.8}, {"ti": "15s"}]),
    "pid, freezing": ("pid", PI | {"anti_windup": "freeze"}, [{"kp": 1.8}, {"ti": "15s"}]),
    "dahlin": ("dahlin", {"model": MODEL, "lambda": "8s"}, [{"lambda": "5s"}, OTHER]),
    "dahlin, second order": ("dahlin", {"model": LONGER, "lambda": "8s"}, [{"lambda": "5s"}, OTHER]),
    "imc": ("imc", {"model": LONGER, "lambda": "5s"}, [{"lambda": "3s"}, OTHER]),
    "imc, integrator": ("imc", {"model": {"gain": 0.1, "integrator": True, "delay": "3s"}, "lambda": "15s"}, [{"lambda": "10s"}, {"filter_damping": 2}]),
    "min-variance": ("min-variance", {"model": MODEL, "damping": 1, "noise": {"ma": [0.3]}}, [{"damping": 0.5}, {"model": MODEL | {"gain": 3, "delay": "5.2s"}}]),
    "self-tuning": ("self-tuning", {"model": MODEL, "damping": 1, "range": [0, 400]}, [{"damping": 0.5}, {"adapt": False}]),
    "self-tuning, PI": ("self-tuning", {"weighting": {"kp": 1, "ti": "20s"}, "b0": 0.1, "delay": "3s", "range": [0, 400]}, [{"forgetting": 0.99}, {"adapt": False}]),
    "smith": ("smith", {"model": MODEL, "kp": 1.5, "ti": "20s"}, [{"kp": 2}, OTHER]),
}  # fmt: skip
TRIP = "interlocks: {trip: {when: AUX > 1, reset: auto, outputs: {OUT: 10}}}"
every_law = pytest.mark.parametrize("law", LAWS)


def keys(law, **more):
    return loop_keys(LAWS[law][0], **LAWS[law][1] | more)


def closed(law, *parts, **more):
    return ClosedLoop({"L": keys(law, **more)}, *parts)


def settles(loop, target, scans=600):
    return loop.run(scans)[0][-20:] == pytest.approx(target, abs=0.01)


def test_every_registered_law_is_here():
    registry = Registry()
    laws = {name for name in registry.names("blocks") if issubclass(registry.find("blocks", name), Loop)}
    assert laws == {law for law, _, _ in LAWS.values()}


@every_law
def test_it_rests_where_it_finds_the_plant_then_follows_a_set_point_and_rejects_a_load(law):
    loop = closed(law)
    assert loop.run(30)[1] == pytest.approx(40, abs=1e-9)
    loop.run(1, {"L.sp": 55})
    assert settles(loop, 55)
    loop.load = 7
    assert settles(loop, 55)
    assert loop["OUT"] == pytest.approx(39, abs=0.01)


@every_law
def test_it_works_on_a_plant_of_negative_gain(law):
    given = keys(law)
    if "model" in given:
        given["model"] = given["model"] | {"gain": -given["model"]["gain"]}
    given |= {"action": "direct"} if "action" in given else {"b0": -0.1} if "b0" in given else {}
    mirrored, loop = ClosedLoop({"L": given}, process=Process(gain=-2)), closed(law)
    assert mirrored.run(100, {"L.sp": 45})[1] == pytest.approx(loop.run(100, {"L.sp": 55})[1], abs=1e-6)


@every_law
def test_into_manual_and_back_is_bumpless_with_an_error_standing(law):
    loop = closed(law)
    before = loop.run(8, {"L.sp": 55})[1][-1]
    assert list(loop.run(3, {"L.mode": "manual"})[1]) == [before] * 3
    loop.run(400, {"L.out": 30})
    assert 0 <= loop.run(1, {"L.mode": "auto"})[1][0] - 30 < 0.1 * 25
    assert settles(loop, 55)


@every_law
@pytest.mark.parametrize("which", [0, 1])
def test_retuning_is_bumpless_with_an_error_standing(law, which):
    loop = closed(law, mode="manual")
    loop.run(5, {"L.sp": 60})
    loop.run(1, {"L.mode": "auto"})
    before = loop["OUT"]
    change = {f"L.{key}": value for key, value in LAWS[law][2][which].items()}
    assert loop.run(1, change)[1][0] == pytest.approx(before, abs=0.1 * 10 * 2)
    assert settles(loop, 60, 900)


@every_law
@pytest.mark.parametrize("old", ["pid", "dahlin", "self-tuning"])
def test_a_change_of_law_is_bumpless_and_keeps_the_set_point_and_limits(old, law):
    loop = closed(old, mode="manual")
    loop.run(5, {"L.sp": 60, "L.limits": [0, 90]})
    before = loop.run(1, {"L.mode": "auto"})[1][-1]
    loop.reload(f"blocks: {{L: {flow(keys(law, mode='manual'))}}}")
    assert loop.run(1)[1][0] == pytest.approx(before, abs=0.1 * 10)
    assert settles(loop, 60)
    assert loop.controller.wiring.blocks["L"].config.limits == (0, 90)


def recovery(loop, scans, hold, release):
    """How it comes back from this long at an unreachable set point."""
    loop.run(scans, *hold)
    return loop.run(300, *release)


@every_law
@pytest.mark.parametrize("more", [{"limits": [0, 50]}, {"limits": [0, 50], "rate_limit": "1/s"}])
def test_no_windup_at_a_limit(law, more):
    short, long = (
        recovery(closed(law, **more), scans, [{"L.sp": 90}], [{"L.sp": 60}]) for scans in (500, 3000)
    )
    assert long[0][0] == pytest.approx(70)
    assert long[1][1] < 50, "it leaves the limit at once"
    assert long[1] == pytest.approx(short[1], abs=0.01)
    assert long[0][-1] == pytest.approx(60, abs=0.05)


@pytest.mark.parametrize("law", ["pid", "dahlin", "imc", "smith", "min-variance"])
def test_retuning_at_a_limit_does_not_pull_the_output_off_it(law):
    plain, retuned = closed(law, limits=[0, 62]), closed(law, limits=[0, 62])
    for loop in (plain, retuned):
        assert loop.run(3, {"L.sp": 90})[1][-1] == 62
    key, value = next(
        (key, value) for key, value in LAWS[law][1].items() if key in ("kp", "lambda", "damping")
    )
    nudged = value + 1e-9 if isinstance(value, int | float) else value.replace("s", ".000001s")
    found = retuned.run(100, {"L.limits": [0.1, 62], f"L.{key}": nudged})[1]
    assert found == pytest.approx(plain.run(100)[1], abs=0.2)


@every_law
def test_no_windup_under_a_rate_limit(law):
    free, slow = (closed(law, **more).run(900, {"L.sp": 90})[0] for more in ({}, {"rate_limit": "0.1/s"}))
    assert slow.max() < max(free.max(), 90) + 0.1 * 40
    assert slow[-1] == pytest.approx(90, abs=0.05)


@every_law
def test_no_windup_under_an_interlock(law):
    short, long = closed(law, TRIP), closed(law, TRIP)
    short.run(500, AUX=2)
    assert long.run(3000, AUX=2)[1] == pytest.approx(10)
    (_, out), (_, other) = long.run(300, AUX=0), short.run(300, AUX=0)
    assert out == pytest.approx(other, abs=0.01)
    assert max(np.diff([10, *out[:2]])) < 0.1 * 60
    assert settles(long, 50)


@every_law
def test_no_windup_behind_a_selector(law):
    def overridden():
        selector = {"type": "selector", "select": "low", "inputs": ["L.out", "cap.out"], "out": "OUT"}
        return ClosedLoop({"L": keys(law, out=None), "cap": {"type": "value", "value": 42}, "S": selector})

    short, long = (recovery(overridden(), scans, [{"L.sp": 56}], [{"L.sp": 52}]) for scans in (500, 3000))
    assert long[1][0] < 42, "it takes over in the scan in which its error changes sign"
    assert long[1] == pytest.approx(short[1], abs=0.01)
    assert long[0][-1] == pytest.approx(52, abs=0.05)


@every_law
def test_no_windup_behind_a_stuck_actuator(law):
    """A stepper's shaft stalls, and its drive reports the position."""

    def run(stuck_for):
        plant = plant_of(
            "devices: {knob: {type: stepper, link: 'tcp://127.0.0.1:5020', outputs: {OUT: {range: [0, 100], steps_per_unit: 300, speed: 200/s, safe: 0}}}}",
            f"blocks: {{L: {flow(keys(law))}}}",
            f"models: {{m: {flow({'type': 'transfer-function', 'rest': {'in': 40, 'out': 50}, 'ports': {'in': 'OUT', 'out': 'PV'}} | MODEL)}}}",
            f"scenarios: {{s: {{duration: {stuck_for + 500}s, events: [{{at: 5s, set: {{L.sp: 55}}, fault: {{OUT: {{stalled: true}}}}}},"
            f" {{at: {stuck_for}s, fault: {{OUT: {{}}}}, reset: knob}}, {{at: {stuck_for + 5}s, reset: OUT}}]}}}}",
        )
        _, pv, out = map(np.array, record(plant, "s", "PV", "L.out"))
        assert pv[stuck_for] == pytest.approx(50, abs=0.01)
        return pv[stuck_for:], out

    (short, _), (long, out) = run(100), run(400)
    assert out[300:400] == pytest.approx(out[399], abs=0.01)
    assert long == pytest.approx(short, abs=0.05)
    assert long[-1] == pytest.approx(55, abs=0.05)


@every_law
@pytest.mark.parametrize("sample", [math.nan, math.inf, -1e200, (0.0, BAD), (math.nan, UNCERTAIN)])
def test_a_bad_measurement_holds_the_output_and_leaves_nothing_behind(law, sample):
    loop = closed(law)
    before = loop.run(6, {"L.sp": 55})[1][-1]
    assert list(loop.run(20, PV=sample)[1]) == [before] * 20
    assert (loop["L.actual_mode"], loop.quality("L.out")) == ("manual", GOOD)
    pv, out = loop.run(1)
    assert out[0] == pytest.approx(before, abs=0.1 * abs(55 - pv[0]) + 0.3)
    assert settles(loop, 55)
    json.dumps(snapshot(loop.controller)["blocks"], allow_nan=False)


@every_law
@pytest.mark.parametrize("sample", [1e38, -1e38, 5000])
def test_one_wild_measurement_is_soon_forgotten(law, sample):
    loop = closed(law)
    loop.run(20)
    loop.run(1, PV=sample)
    out = loop.run(150)[1]
    assert np.count_nonzero((out == 0) | (out == 100)) <= 40
    assert settles(loop, 50)


@every_law
def test_an_overrun_moves_the_output_by_one_step_only(law):
    loop = closed(law)
    loop.run(5)
    loop.scan(skip=1_000_000, PV=50)
    assert loop["OUT"] == pytest.approx(40, abs=1e-6)
    loop.run(1, {"L.sp": 55})
    assert settles(loop, 55)


@every_law
def test_feedforward_is_added_and_its_loss_and_return_move_nothing(law):
    loop = ClosedLoop({"L": keys(law, feedforward="AUX")}, inputs={"AUX": (0.0, BAD)})
    assert loop.run(30, AUX=(0.0, BAD))[1] == pytest.approx(40, abs=1e-6)
    assert loop.run(30, AUX=1000)[1] == pytest.approx(40, abs=1e-6)
    assert loop.run(1, AUX=1003)[1] == pytest.approx(43, abs=1e-6)


INNER = {"type": "pid", "pv": "PV2", "out": "OUT", "sp": "L.out", "mode": "cascade", "action": "reverse", "kp": 0.1, "ti": "0.12s"}  # fmt: skip


def with_inner(loop, scans, *commands):
    """The inner loop measures the output itself, a scan late."""
    return np.hstack([loop.run(1, *commands * (n == 0), PV2=loop.written["OUT"]) for n in range(scans)])


@every_law
def test_as_the_outer_loop_of_a_cascade(law):
    loop = ClosedLoop({"L": keys(law, out=None), "I": INNER | {"limits": [0, 50]}}, inputs={"PV2": 40})
    assert with_inner(loop, 600, {"L.sp": 55})[0][-1] == pytest.approx(55, abs=0.01)
    with_inner(loop, 400, {"I.mode": "manual", "I.out": 45})
    assert (loop["L.actual_mode"], loop["L.out"]) == ("tracking", pytest.approx(42.5, abs=0.01))
    with_inner(loop, 2, {"I.mode": "cascade"})
    assert loop["L.out"] == pytest.approx(42.5, abs=1)
    with_inner(loop, 500, {"L.sp": 75})
    demand = loop["L.out"]
    with_inner(loop, 2000)
    assert loop["L.out"] == pytest.approx(demand, abs=0.05), "it does not wind up behind the inner limit"
    assert with_inner(loop, 600, {"L.sp": 55})[0][-1] == pytest.approx(55, abs=0.01)


@every_law
def test_as_the_inner_loop_of_a_cascade(law):
    outer = {"type": "pid", "pv": "PV", "sp": 50, "mode": "auto", "action": "reverse", "kp": 0.1, "ti": "10s"}
    loop = ClosedLoop({"O": outer, "L": keys(law, sp="O.out", mode="cascade")})
    assert loop.run(10)[1] == pytest.approx(40, abs=1e-9)
    loop.run(1, {"O.sp": 58})
    assert settles(loop, 58, 1200)
    loop.run(3, {"L.mode": "auto", "L.sp": 54})
    assert (loop["O.actual_mode"], loop["O.out"]) == ("tracking", 54)


def anything(chance, law):
    change = {f"L.{key}": value for key, value in chance.choice(LAWS[law][2]).items()}
    commands = [
        change,
        {"L.mode": "manual"},
        *[{"L.mode": "auto"}] * 4,
        {"L.sp": chance.uniform(30, 70)},
        Reset("L"),
    ]
    commands += [
        {"L.out": 20},
        Force("OUT", 60),
        *[Force("OUT", None)] * 3,
        {"L.rate_limit": chance.choice([None, "1/s"])},
    ]
    others = [
        {"PV": math.nan},
        {"PV": 1e30},
        {"PV": (51.0, UNCERTAIN)},
        {"AUX": 2},
        *[{"AUX": 0}] * 3,
        {"skip": 3},
    ]
    others += [{"reports": [OutputReport("OUT", quality)]} for quality in (GOOD, GOOD, GOOD, BAD)]
    rare = chance.random()
    return [chance.choice(commands)] if rare < 0.1 else [], {"PV": chance.gauss(50, 1)} | (
        chance.choice(others) if rare > 0.9 else {}
    )


@every_law
@pytest.mark.parametrize("seed", range(3))
def test_a_restored_controller_carries_on_bit_for_bit(law, seed):
    chance, original, twin = random.Random(seed), closed(law, TRIP), closed(law, TRIP)
    for scan in range(600):
        if scan % 37 == 0:
            twin.controller, twin.slot, twin.inputs = (
                Controller(twin.plant),
                original.slot,
                dict(original.inputs),
            )
            restore(twin.controller, json.loads(json.dumps(snapshot(original.controller))))
        commands, inputs = anything(chance, law)
        assert twin.scan(*commands, **inputs) == original.scan(*commands, **inputs)
        assert twin.written == original.written
        assert 0 <= original["L.out"] <= 100
    assert not original.controller.faulted
    assert json.dumps(snapshot(twin.controller)) == json.dumps(snapshot(original.controller))
