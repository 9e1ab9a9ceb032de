"""The states of ISA-18.2, and the built-in alarms."""

import math

import pytest

from loopwright.engine import Simulation
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Ack, Force, Reset, Service, Shelve, Trouble
from loopwright.engine.scan.exchange import Sample
from support import BAD, Bench, pid, plant_of

ALARM = "alarms: {hot: {when: PV > 80, until: PV < 70, suppress: AUX > 1, shelve: 5s, priority: high, message: Too hot}}"
ON, OFF, ACK = {"PV": 90}, {"PV": 50}, Ack("hot")


def walk(steps, alarm=ALARM):
    bench = Bench(alarm)
    for step in steps:
        assert not any(bench.scan(**step) if isinstance(step, dict) else bench.scan(step))
        yield bench["hot.state"]


@pytest.mark.parametrize(
    ("steps", "states"),
    [
        ([ON, ACK, {"PV": 75}, OFF], "unacknowledged acknowledged acknowledged normal"),
        ([ON, OFF, ON, OFF, ACK], "unacknowledged returned unacknowledged returned normal"),
        (
            [ON, ACK, Shelve("hot", 2), {}, {}],
            "unacknowledged acknowledged shelved unacknowledged unacknowledged",
        ),
        ([Shelve("hot"), ON, OFF, Shelve("hot", 0)], "shelved shelved shelved normal"),
        ([ON, {"AUX": 2}, {"AUX": math.nan}], "unacknowledged suppressed unacknowledged"),
        ([Service("hot", False), ON, Service("hot", True)], "out-of-service out-of-service unacknowledged"),
        ([{"PV": math.nan}, Ack()], "unacknowledged acknowledged"),
    ],
)
def test_the_state_diagram(steps, states):
    assert list(walk(steps)) == states.split()


def test_on_and_off_delays_keep_it_from_chattering():
    states = walk(
        [{"PV": 90 if mark == "#" else 50} for mark in "##.###.#...."],
        "alarms: {hot: {when: PV > 80, for: 2s, clear_after: 2s}}",
    )
    assert "".join(".#"[state == "unacknowledged"] for state in states) == ".....#####.."


def test_every_transition_is_an_event_and_shelving_has_its_limit():
    bench = Bench(ALARM)
    assert "at most 5s" in bench.scan(Shelve("hot", 6))[0]
    bench.scan(**ON)
    bench.scan(ACK)
    bench.scan(**OFF)
    assert [event.message for event in bench.events if event.source == "hot"] == [
        "high alarm: Too hot (PV > 80)",
        "alarm acknowledged",
        "alarm is normal",
    ]


def raised(bench):
    return {one["name"]: one["state"] for one in bench.controller.alarms.listed()}


@pytest.mark.parametrize(
    ("name", "fault", "mend"),
    [
        ("PV.bad", ([], {"PV": (0.0, BAD)}), ([], {"PV": 50})),
        (
            "OUT.bad",
            ([], {"reports": [OutputReport("OUT", BAD)]}),
            ([], {"reports": [OutputReport("OUT", 0)]}),
        ),
        ("main.overrun", ([], {"skip": 1}), ([], {"times": 10})),
        ("OUT.forced", ([Force("OUT", 3)], {}), ([Force("OUT", None)], {})),
        ("store.failing", ([Trouble("store.failing", "full")], {}), ([Trouble("store.failing", None)], {})),
    ],
)
def test_a_built_in_alarm_goes_through_the_same_states(name, fault, mend):
    bench = Bench(f"blocks: {{L: {pid()}}}")
    bench.scan()
    bench.scan(*fault[0], **fault[1])
    assert raised(bench) == {name: "unacknowledged"}
    bench.scan(*mend[0], **mend[1])
    assert raised(bench) == {name: "returned"}
    bench.scan(Ack(name))
    assert raised(bench) == {}


def test_a_device_that_is_down_is_one_alarm_and_not_one_for_each_tag():
    bench = Bench(f"blocks: {{L: {pid()}, c: {{type: calc, expr: PV2 + AUX}}}}")
    bench.controller.scan("main", 0, [Sample("rack", [(0.0, BAD)] * 3, online=False)])
    assert raised(bench) == {"rack.down": "unacknowledged"}


def test_a_block_fault_is_alarmed_until_it_is_reset():
    bench = Bench(f"blocks: {{L: {pid(kp=1e99)}}}")
    bench.controller.wiring.blocks["L"].control = lambda *arguments: math.nan
    bench.scan()
    assert raised(bench) == {"L.faulted": "unacknowledged", "OUT.safe": "unacknowledged"}
    del bench.controller.wiring.blocks["L"].control
    bench.scan(Reset("L"), Ack())
    assert raised(bench) == {}


def test_a_scenario_can_issue_the_same_commands():
    plant = plant_of(
        "models: {m: {type: constant, value: 95, ports: {out: T}}}",
        "blocks: {v: {type: value, value: 30, out: U}}",
        "interlocks: {t: {when: T > 90, bypass: 1min, outputs: {U: 0}}}",
        "alarms: {hot: {when: T > 80}}",
        """
        scenarios:
          s:
            duration: 2min
            events:
              - {at: 5s, reset: t, refused: true}
              - {at: 10s, bypass: {t: 20s}, reset: t, ack: all}
              - {at: 15s, shelve: {hot: 10s}}
              - {at: 40s, force: {T: 20}}
              - {at: 41s, reset: t}
            expect:
              - {after: 10s, before: 29s, always: U == 30 and t.bypassed}
              - {after: 15s, before: 24s, always: hot.state == "shelved"}
              - {after: 30s, before: 41s, always: U == 0}
              - {after: 41s, before: 100s, always: U == 30 and T == 20}
              - {after: 100s, always: U == 0 and T == 95}
        """,
    )
    verdict = Simulation(plant, "s").finish()
    assert verdict.status == "passed", verdict.checks
