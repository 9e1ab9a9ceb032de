"""Blocks between loops and outputs: what they pass on, and what they tell the loop."""

import math

import numpy as np
import pytest

from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Force
from loopwright.plantfile.checks import live_dependencies
from support import BAD, GOOD, UNCERTAIN, Bench, flow, plant_of, record, through

PI = {"type": "pid", "pv": "PV", "sp": 50, "mode": "auto", "action": "reverse", "kp": 2, "ti": "10s"}
TRIP = "interlocks: {trip: {when: AUX > 1, reset: auto, outputs: {OUT: 10}}}"
# Each with the loop outputs that give 40, 10 and 100.
LINKS = {
    "ratio": ({"type": "ratio", "in": "L.out", "ratio": 4, "bias": 2}, 9.5, 2, 24.5),
    "trimmed ratio": ({"type": "ratio", "in": "PV2", "ratio": "L.out"}, 0.8, 0.2, 2),
    "table": ({"type": "table", "in": "L.out", "points": [[0, 0], [80, 40], [100, 100]]}, 80, 20, 100),
    "lag": ({"type": "lag", "in": "L.out", "time": "3s", "gain": 2}, 20, 5, 50),
    "dead time": ({"type": "dead-time", "in": "L.out", "delay": "2s"}, 40, 10, 100),
    "rate limit": ({"type": "rate-limit", "in": "L.out", "rate": "5/s"}, 40, 10, 100),
    "selector": ({"type": "selector", "select": "high", "inputs": ["L.out", 0]}, 40, 10, 100),
}


def linked(name, **keys):
    return Bench(f"blocks: {flow({'L': PI | keys, 'K': LINKS[name][0] | {'out': 'OUT'}})}", TRIP)


@pytest.mark.parametrize("name", LINKS)
def test_through_a_link_a_loop_starts_from_the_device_tracks_a_trip_and_does_not_wind_up(name):
    bench, (_, at_40, at_10, at_100) = linked(name), LINKS[name]
    assert bench.plant.warnings == []
    bench.scan(times=3)
    assert (bench["L.out"], bench["OUT"]) == pytest.approx((at_40, 40))
    bench.scan(AUX=2, PV=49.99, times=50)
    assert (bench["L.actual_mode"], bench["L.out"]) == ("tracking", pytest.approx(at_10))
    bench.scan(AUX=0, times=2)
    assert bench["OUT"] == pytest.approx(10, abs=0.11)
    bench.scan(PV=49, times=3000)
    assert bench["OUT"] == pytest.approx(100)
    assert bench["L.out"] <= at_100 + 2.2 + 1e-6


@pytest.mark.parametrize("name", ["ratio", "trimmed ratio", "table", "lag", "dead time", "selector"])
def test_a_link_that_cuts_nothing_off_leaves_the_law_as_it_is(name):
    bench, alone = (
        linked(name, kp=0.01),
        Bench(f"blocks: {flow({'L': PI | {'kp': 0.01, 'initial': LINKS[name][1]}})}"),
    )
    for pv, wild in 50 + np.random.default_rng(1).normal(size=(50, 2)):
        for one in (bench, alone):
            one.scan(PV=pv, PV2=wild)
        assert bench["L.out"] == pytest.approx(alone["L.out"], abs=1e-12)


@pytest.mark.parametrize("name", LINKS)
def test_through_a_link_a_loop_waits_for_an_output_that_cannot_be_written(name):
    bench = linked(name)
    bench.scan(reports=[OutputReport("OUT", BAD)], PV=49, times=30)
    assert (bench["L.actual_mode"], bench["OUT"]) == ("tracking", pytest.approx(40))
    assert bench.said("its output cannot be written")


def test_a_slow_loop_is_told_through_a_chain_of_fast_links():
    blocks = {
        "L": PI | {"task": "slow"},
        "A": LINKS["ratio"][0],
        "B": LINKS["table"][0] | {"in": "A.out", "out": "OUT"},
    }
    bench = Bench(f"blocks: {flow(blocks)}", TRIP, tasks="{fast: {period: 1s}, slow: {period: 5s}}")
    bench.scan(PV=50, times=5)
    assert (bench["L.out"], bench["OUT"]) == pytest.approx((19.5, 40))
    bench.scan(PV=49.9, times=20)
    assert bench["L.out"] == pytest.approx(19.5 + 0.2 * (1 + 4 * 0.5))
    bench.scan(AUX=2, times=2)
    assert bench["L.out"] == pytest.approx(4.5)


@pytest.mark.parametrize("flow_now", [0, math.nan])
def test_a_loop_that_trims_a_ratio_waits_while_there_is_no_flow(flow_now):
    bench = linked("trimmed ratio")
    bench.scan(PV2=flow_now)
    bench.scan(PV=45, times=100)
    assert (bench["L.actual_mode"], bench["L.out"]) == ("tracking", pytest.approx(0.8))


def test_a_filter_that_is_only_watched_or_reads_a_measurement_never_tracks():
    blocks = {"L": PI | {"out": "OUT"}, "pen": {"type": "lag", "in": "L.out", "time": "2s"}}
    blocks |= {
        "smooth": {"type": "lag", "in": "PV2", "time": "2s"},
        "I": PI | {"sp": "smooth.out", "mode": "manual"},
    }
    bench = Bench(f"blocks: {flow(blocks)}", TRIP)
    bench.scan(AUX=2, PV2=70, times=100)
    assert (bench["L.actual_mode"], bench["pen.out"], bench["smooth.out"]) == (
        "tracking",
        pytest.approx(10),
        pytest.approx(70),
    )


def test_a_rate_limit_on_an_entry_moves_on_from_the_device_and_from_a_trip():
    blocks = {
        "V": {"type": "value", "value": 80},
        "R": {"type": "rate-limit", "in": "V.out", "rate": "2/s", "out": "OUT"},
    }
    bench = Bench(f"blocks: {flow(blocks)}", TRIP)
    assert [bench.scan(AUX=aux) or bench["OUT"] for aux in (0, 0, 2, 2, 0, 0, 0)] == [
        42,
        44,
        10,
        10,
        10,
        12,
        14,
    ]


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize(
    "fault",
    [[{"AUX": 2}, {"AUX": 0}], [{"reports": [OutputReport("OUT", GOOD, 10.0, True)]}]],
    ids=["trip", "reset"],
)
def test_a_link_on_a_slow_task_does_not_bring_back_the_old_output(name, fault):
    blocks = {
        "L": PI | {"mode": "manual", "task": "slow"},
        "K": LINKS[name][0] | {"out": "OUT", "task": "slow"},
    }
    bench = Bench(f"blocks: {flow(blocks)}", TRIP, tasks="{fast: {period: 1s}, slow: {period: 8s}}")
    bench.scan()
    assert [bench.scan(**step) or bench.written["OUT"] for step in fault + [{}] * 20] == pytest.approx(
        [10] * (len(fault) + 20)
    )


@pytest.mark.parametrize("name", ["ratio", "table", "lag", "dead time", "rate limit"])
def test_an_old_entry_is_not_written_again_through_a_link_after_a_reset_of_the_device(name):
    bench = Bench(
        f"blocks: {flow({'L': {'type': 'value', 'value': 20}, 'K': LINKS[name][0] | {'out': 'OUT'}})}"
    )
    bench.scan(times=30)
    entered = bench.written["OUT"]
    bench.scan(reports=[OutputReport("OUT", GOOD, 0.0, True)], times=30)
    assert bench.written["OUT"] == 5
    bench.scan({"L.value": 20}, times=30)
    assert bench.written["OUT"] == pytest.approx(entered)


@pytest.mark.parametrize("name", ["table", "ratio", "lag"])
def test_a_rate_limit_holds_through_the_links_after_it(name):
    blocks = {
        "V": {"type": "value", "value": 24},
        "L": {"type": "rate-limit", "in": "V.out", "rate": "0.25/s"},
    }
    bench = Bench(f"blocks: {flow(blocks | {'K': LINKS[name][0] | {'out': 'OUT'}})}", TRIP, found=20.0)
    written = [20, *(bench.scan(AUX=2 * (60 <= n < 63)) or bench.written["OUT"] for n in range(90))]
    assert max(np.diff(written)) <= 1 + 1e-9
    assert written[-1] > 10


def test_check_warns_of_a_block_that_cannot_relay():
    for link in ({"type": "median"}, {"type": "table", "points": [[0, 0], [1, 1], [2, 0]]}):
        (warning,) = Bench(
            f"blocks: {flow({'L': PI, 'K': link | {'in': 'L.out', 'out': 'OUT'}})}"
        ).plant.warnings
        assert "K breaks back-calculation to L.out" in warning.message


def test_simulating_one_side_of_a_split_range_is_seen_to_reach_the_other():
    other = "  extra: {type: modbus, link: 'tcp://127.0.0.1:5021', outputs: {COLD: {holding: 0, safe: 0}}}"
    blocks = {
        "L": PI,
        "S": {"type": "split-range", "in": "L.out", "out": ["OUT", "COLD"], "ranges": HEAT_COOL},
    }
    plant = plant_of(
        "devices:\n  rack: {type: modbus, link: 'tcp://127.0.0.1:5020', inputs: {PV: {input: 0}}, outputs: {OUT: {holding: 0, safe: 0}}}\n"
        + other,
        f"blocks: {flow(blocks)}",
    )
    assert live_dependencies(plant.layout, ["extra"]) == {"OUT": "COLD"}


@pytest.mark.parametrize(
    ("select", "more", "inputs", "expected"),
    [
        ("high", {}, (1, 3, 2), (3, 2, GOOD)),
        ("low", {}, (1, 3, (2.0, UNCERTAIN)), (1, 1, UNCERTAIN)),
        ("median", {}, (1, 3, 2), (2, 3, GOOD)),
        ("median", {}, (1, math.nan, 2), (1.5, 1, UNCERTAIN)),
        ("low", {"need": 1}, (math.nan, math.nan, 2), (2, 3, UNCERTAIN)),
        ("low", {}, (1, math.nan, 2), BAD),
        ("median", {}, (1, math.nan, math.nan), BAD),
    ],
)
def test_a_selector(select, more, inputs, expected):
    bench = Bench(
        f"blocks: {flow({'S': {'type': 'selector', 'select': select, 'inputs': ['PV', 'PV2', 'AUX']} | more})}"
    )
    bench.scan(**dict(zip(("PV", "PV2", "AUX"), inputs, strict=True)))
    assert (
        BAD
        if bench.quality("S.out") is BAD
        else (bench["S.out"], bench["S.selected"], bench.quality("S.out"))
    ) == expected


def test_the_unselected_loop_stands_off_by_its_proportional_action():
    selector = {"type": "selector", "select": "low", "inputs": ["A.out", "B.out"], "out": "OUT"}
    bench = Bench(f"blocks: {flow({'A': PI, 'B': PI | {'pv': 'PV2'}, 'S': selector})}")
    bench.scan(PV2=45, times=2000)
    assert (bench["OUT"], bench["B.out"]) == pytest.approx((40, 40 + 2.2 * 5))
    bench.scan(PV2=50.5)
    assert (bench["S.selected"], bench["OUT"]) == (2, pytest.approx(40 - 1.1))


HEAT_COOL = [{"from": [50, 100], "to": [0, 100]}, {"from": [0, 45], "to": [100, 0]}]


def split(ranges):
    blocks = {"L": PI, "S": {"type": "split-range", "in": "L.out", "out": ["OUT", "other"], "ranges": ranges}}
    return Bench(f"blocks: {flow(blocks)}")


def test_a_split_range_shares_its_input_out():
    keys = {"type": "split-range", "in": "PV", "ranges": HEAT_COOL}
    assert through(keys, [-9, 9, 47, 75, 200], "out1") == [0, 0, 0, 50, 100]
    assert through(keys, [-9, 9, 47, 75, 200], "out2") == [100, 80, 0, 0, 0]


def test_with_the_heating_held_shut_the_loop_does_not_wind_into_it_and_can_still_cool():
    bench = split(HEAT_COOL)
    bench.scan()
    assert (bench["L.out"], bench["OUT"], bench["other"]) == pytest.approx((70, 40, 0))
    bench.scan(Force("OUT", 0), PV=49, times=500)
    assert (bench["L.actual_mode"], bench["L.out"]) == ("auto", pytest.approx(52.2))
    bench.scan(PV=53)
    assert bench["other"] > 0
    bench.scan(Force("other", 50), times=3)
    assert (bench["L.actual_mode"], bench["L.out"]) == ("tracking", pytest.approx(22.5))


def test_a_manual_loop_takes_up_from_the_one_output_whose_device_was_reset():
    bench = split(HEAT_COOL)
    bench.scan({"L.mode": "manual"})
    bench.scan(reports=[OutputReport("OUT", GOOD, 0.0, True)], times=9)
    assert (bench["L.out"], bench.written["OUT"]) == (50, 0)


def test_the_loop_gets_past_a_held_output_to_the_next_in_sequence():
    bench = split([{"from": [0, 50], "to": [0, 100]}, {"from": [50, 100], "to": [0, 100]}])
    bench.scan(Force("OUT", 0), PV=49, times=600)
    assert bench["other"] == 100


def test_feedforward_cancels_a_load_at_the_samples():
    load, model = {"gain": 3, "lags": ["4s"], "delay": "5s"}, {"gain": -2, "lags": ["9s"], "delay": "2s"}

    def upset(**keys):
        plant = plant_of(
            f"blocks: {flow({'F': {'type': 'feedforward', 'in': 'm.in2', 'load': load, 'model': model, 'out': 'u'} | keys})}",
            f"models: {flow({'m': {'type': 'transfer-matrix', 'model': [[model, load]], 'rest': {'in': [0, 7]}, 'ports': {'in1': 'u'}}})}",
            "scenarios: {s: {duration: 200s, events: [{at: 3s, set: {m.in2: 8}}]}}",
        )
        return np.abs(record(plant, "s", "m.out1")[1])

    assert upset().max() < 1e-9
    assert upset(dynamic=False)[-1] < 1e-6 < 0.5 < upset(dynamic=False).max()


def test_set_point_feedforward_gives_its_lambda_and_leaves_the_loop_nothing_to_do():
    model = {"gain": 2, "lags": ["9s"], "delay": "3s"}
    ahead = {"type": "sp-feedforward", "sp": 0, "model": model, "lambda": "4s"}
    loop = PI | {
        "pv": "y",
        "out": "u",
        "sp": "F.reference",
        "mode": "cascade",
        "feedforward": "F.out",
        "kp": 0.5,
    }
    plant = plant_of(
        f"blocks: {flow({'F': ahead, 'L': loop})}",
        f"models: {flow({'m': {'type': 'transfer-function', 'ports': {'in': 'u', 'out': 'y'}} | model})}",
        "scenarios: {s: {duration: 40s, events: [{at: 0s, set: {F.sp: 1}}]}}",
    )
    times, y, u, move = map(np.array, record(plant, "s", "y", "u", "F.out"))
    assert y == pytest.approx(1 - np.exp(-np.maximum(times - 3, 0) / 4), abs=1e-9)
    assert u == pytest.approx(move, abs=1e-9)
