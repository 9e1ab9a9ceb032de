"""What comes back with a restart or a restore, and is no longer true."""

import pytest

from loopwright.core import Block, BlockConfig, Port, SignalName
from loopwright.engine.scan.commands import Reset
from loopwright.storage.store import RESTORED
from support import BAD, GOOD, UNCERTAIN, Bench, flow, loop_keys

TASKS = "{main: {period: 1s}, slow: {period: 4s}}"
MODEL = {"gain": 2, "lags": ["20s"], "delay": "3s"}
HALVES = [{"from": [0, 50], "to": [0, 50]}, {"from": [50, 100], "to": [0, 50]}]
# Each of these follows a change of PV at once, or has forgotten the old one within 25 s.
PROMPT = {
    "lag": {"in": "PV", "time": "4s"},
    "median": {"in": "PV"},
    "moving-mean": {"in": "PV", "window": "8s"},
    "table": {"in": "PV", "points": [[0, 0], [100, 100]]},
    "ratio": {"in": "PV", "ratio": 1},
    "split-range": {"in": "PV", "ranges": HALVES},
    "selector": {"select": "low", "inputs": ["PV", "PV2"]},
    "sample-hold": {"in": "PV", "when": "PV2 > 0"},
    "on-off": {"pv": "PV", "sp": 10, "action": "direct", "hysteresis": 1},
    "dead-time-compensator": {"pvs": ["PV"], "applied": ["OUT"], "model": [[MODEL]]},
    "step": {"when": "PV > 10", "amplitude": 5},
}
OTHERS = {
    "dead-time": {"in": "PV", "delay": "8s"},
    "sp-feedforward": {"sp": "PV", "model": MODEL},
    "totaliser": {"in": "PV", "per": "1s"},
    "timer": {"when": "PV > 10", "time": "1s"},
    "counter": {"when": "PV > 10"},
    "edge": {"when": "PV > 10"},
    "peak": {"of": "PV"},
}


class PeakConfig(BlockConfig):
    of: SignalName


class Peak(Block):
    """A user's own block."""

    Config, state = PeakConfig, ("peak",)

    @classmethod
    def ports(cls, config):
        return [Port("out")]

    def __init__(self, config, context):
        super().__init__(config, context)
        self.input, self.out, self.peak = context.read(config.of), context.port("out"), 0.0

    def step(self, tick):
        self.peak = max(self.peak, self.input.value)
        self.out.give(self.peak, self.input.quality)


def blocks(**entries):
    return f"blocks: {flow(entries)}"


def first_seen(kind, keys, pv, age):
    """The result of a slow block, as the first fast scan after a restart has it."""
    bench = Bench(blocks(B={"type": kind, "task": "slow"} | keys), tasks=TASKS, types={"peak": Peak})
    bench.scan(times=9)
    result = bench.controller.ports_of["B"][0].name
    assert bench.quality(result) is GOOD
    bench.inputs["PV"] = pv
    bench.restart(age=age)
    bench.controller.scan("main", 0)
    return bench.controller.read(result)


@pytest.mark.parametrize("kind", PROMPT | OTHERS)
def test_a_slow_result_is_bad_from_the_first_scan_if_its_input_is(kind):
    assert first_seen(kind, (PROMPT | OTHERS)[kind], (50.0, BAD), age=1)[1] is BAD


@pytest.mark.parametrize("kind", PROMPT)
def test_a_slow_result_is_of_the_input_as_it_is_now(kind):
    assert first_seen(kind, PROMPT[kind], 0, age=25) == (0, GOOD)


def test_a_filter_that_would_still_remember_comes_back():
    assert first_seen("lag", {"in": "PV", "time": "60s"}, 0, age=25) == (pytest.approx(50), GOOD)


@pytest.mark.parametrize(
    ("kind", "keys"), [("dead-time", {"delay": "8s"}), ("transfer-function", {"gain": 1, "integrator": True})]
)
def test_what_has_missed_its_input_over_a_restart_is_uncertain(kind, keys):
    assert first_seen(kind, {"in": "PV"} | keys, 0, age=25)[1] is UNCERTAIN


def test_a_slow_edge_does_not_fire_again_after_a_restart():
    edge = {"type": "edge", "when": "PV > 60", "task": "slow"}
    bench = Bench(blocks(E=edge, C={"type": "calc", "expr": "E.out"}), tasks=TASKS)
    bench.scan(times=4)
    bench.scan(PV=70, times=2)
    assert bench["C.out"]
    bench.restart(age=25)
    bench.scan()
    assert not bench["C.out"]


def test_a_level_that_fell_during_a_restart_permits_no_start():
    motor = {"type": "motor", "out": "PUMP", "run": "PV2 > 60", "permissives": {"level": "F.out > 10"}}
    bench = Bench(blocks(F={"type": "lag", "in": "PV", "time": "2s"}, M=motor))
    bench.scan()
    bench.inputs |= {"PV": 0, "PV2": 70}
    bench.restart(age=25)
    bench.scan(times=2)
    assert bench.written["PUMP"] is False


# Old entries

DOSE = {"type": "value", "value": 1}
LOOP = loop_keys("pid", action="reverse", kp=2, ti="10s", out=None)
MIXED = {
    "calc": blocks(dose=DOSE, C={"type": "calc", "expr": "dose.out * PV", "out": "OUT"}),
    "ratio": blocks(R={"type": "ratio", "in": "PV", "ratio": 1, "out": "OUT"}),
    "selector": blocks(
        L=LOOP,
        least=DOSE | {"value": 50},
        S={"type": "selector", "select": "high", "inputs": ["L.out", "least.out"], "out": "OUT"},
    ),
}


def start_again(bench, doubt, found):
    bench.restart(doubt=doubt, reason="restore" if doubt else "restart", left_safe=True, found={"OUT": found})


@pytest.mark.parametrize("header", ["", "restart: resume"])
@pytest.mark.parametrize("kind", MIXED)
def test_after_a_restore_what_is_worked_out_from_entries_and_inputs_waits(kind, header):
    bench = Bench(MIXED[kind], header)
    bench.scan()
    for doubt, found in ((RESTORED, 20.0), (None, 5.0)):
        start_again(bench, doubt, found)
        bench.scan(PV=45)
        bench.reload()
        bench.scan(PV=50, times=2)
        assert bench.written["OUT"] == 5
    bench.scan(Reset("OUT"), times=2)
    assert bench.written["OUT"] == 50


@pytest.mark.parametrize(
    ("text", "doubt", "out"),
    [
        (MIXED["calc"], None, 50),
        (blocks(C={"type": "calc", "expr": "PV", "out": "OUT"}), RESTORED, 50),
        (blocks(L=LOOP, R={"type": "ratio", "in": "L.out", "ratio": 2, "out": "OUT"}), RESTORED, 20),
    ],
    ids=["no restore", "no entry", "a loop takes up from it"],
)
def test_any_other_analog_output_does_not_wait(text, doubt, out):
    bench = Bench(text)
    bench.scan()
    start_again(bench, doubt, 20.0)
    bench.scan(times=2)
    assert bench.written["OUT"] == out


@pytest.mark.parametrize("change", [Bench.reload, Bench.restart])
def test_renaming_an_entry_that_had_shut_a_calc_off_does_not_open_it(change):
    bench = Bench(MIXED["calc"])
    bench.scan({"dose.value": 0})
    change(bench, MIXED["calc"].replace("dose", "share"))
    bench.scan()
    bench.scan(PV=45)
    assert bench.written["OUT"] == 5
