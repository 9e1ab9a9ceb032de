"""The habits of emulated devices, and what upsets do to each type of device."""

import asyncio
import struct

import pytest

from loopwright.scenarios.world import World
from loopwright.simulation.event_loop import VirtualClock, VirtualLoop
from loopwright.simulation.onlooker import Onlooker
from loopwright.simulation.whole_runtime import WholeRuntime
from loopwright_drivers.modbus.emulator import EmulatedUnit
from loopwright_drivers.modbus.framing import Frame, pack_rtu, unpack_rtu
from loopwright_drivers.modbus.virtual_wire import VirtualLine
from support import ROOT, plant_of
from virtual_runs import PUMP_AND_VALVE, RUNNING, Run

LINK = "link: 'tcp://127.0.0.1:5020'"
VALVES = {
    "modbus": f"{{type: modbus, {LINK}, outputs: {{V: {{holding: 0, raw: [0, 10000], range: [0, 100], safe: 5}}}}}}",
    "analog-out": f"{{type: analog-out, {LINK}, outputs: {{V: {{channel: 1, range: [0, 100], safe: 5}}}}}}",
}
each_type = pytest.mark.parametrize("kind", VALVES)


def valve(kind, habits, *events, **keys):
    plant = f"devices: {{d: {VALVES.get(kind, kind)}}}\nblocks: {{H: {{type: value, value: 40, out: V}}}}"
    return Run(*events, plant=plant, more=f"habits: {habits}", **keys)


@each_type
@pytest.mark.parametrize(
    ("habits", "after"),
    [
        ("{}", {}),
        ("{d: {fails_safe_after: 2500ms}}", {7: 5}),
        ("{d: {fails_safe_after: 2500ms}, V: {fails_to: 100}}", {7: 100}),
    ],
)
@pytest.mark.parametrize("upset", ["crash: 1min", "outage: {d: 1min}"])
def test_a_device_that_is_left_alone_holds_or_fails_safe(kind, habits, after, upset):
    """Its last request is at 4 s."""
    assert valve(kind, habits, f"{{at: 5s, {upset}}}", duration="9s").changes("actual(V)") == {0: 40} | after


def test_polls_between_two_scans_keep_a_device_from_failing_safe():
    polled = VALVES["modbus"].replace("outputs", "poll: 200ms, outputs")
    assert valve(polled, "{d: {fails_safe_after: 300ms}}", duration="5s").changes("actual(V)") == {0: 40}


@pytest.mark.parametrize(("down", "drops"), [("1.3s", []), ("1.7s", [("V", 5), ("PUMP", False)])])
def test_a_silence_that_ends_between_two_scans_counts_in_full(down, drops):
    seen = []

    class Drops(Onlooker):
        def dropped(self, tag, value):
            seen.append((tag, value))

    def side(*arguments):
        return WholeRuntime(*arguments, Drops())

    Run(RUNNING, f"{{at: 5.1s, crash: {down}}}", more="habits: {rack: {fails_safe_after: 1.6s}}", side=side)
    assert seen == drops


@each_type
def test_a_device_without_power_is_at_zero_and_does_not_fail_safe(kind):
    run = valve(kind, "{d: {fails_safe_after: 2s}}", "{at: 3s, power_cycle: {d: 1min}}", duration="9s")
    assert run.changes("actual(V)") == {0: 40, 3: 0}


@each_type
@pytest.mark.parametrize(
    ("habit", "kept"), [("rounds_to: 10", 80), ("clamps_to: [0, 60]", 60), ("refuses_outside: [0, 60]", 40)]
)
def test_a_device_rounds_clamps_or_refuses_a_write(kind, habit, kept):
    run = valve(kind, f"{{V: {{{habit}}}}}", "{at: 2s, set: {H.value: 77}}", duration="8s")
    assert run["actual(V)"][1:3] == [40, kept]
    assert bool(run.said("exception 3")) == habit.startswith("refuses")


@each_type
def test_the_fault_refuses_stops_every_write_until_it_is_mended(kind):
    events = ("{at: 2s, fault: {V: {refuses: true}}, set: {H.value: 77}}", "{at: 4s, fault: {V: {}}}")
    assert valve(kind, "{}", *events, duration="6s").changes("actual(V)") == {0: 40, 4: 77}


@each_type
def test_an_output_can_have_no_read_back(kind):
    assert valve(kind, "{V: {readback: false}}", duration="2s").said("V: cannot be read back") == [0]
    assert valve(kind, "{V: {readback: true}}", duration="2s").said("V: cannot be read back") == []


def test_a_write_moves_the_output_at_once_and_shows_late():
    echoing = VALVES["modbus"].replace(
        "outputs", "inputs: {ECHO: {holding: 0, raw: [0, 10000], range: [0, 100]}}, outputs"
    )
    run = valve(echoing, "{d: {shows_after: 2500ms}}", "{at: 5s, set: {H.value: 77}}", duration="9s")
    assert run.changes("actual(V)") == {0: 40, 5: 77}
    assert run.changes("ECHO") == {0: 5, 3: 40, 8: 77}


@pytest.mark.parametrize(("late", "is_down"), [("400ms", False), ("600ms", True)])
def test_a_device_that_answers_after_its_timeout_is_down(late, is_down):
    run = Run(more=f"habits: {{rack: {{answers_after: {late}}}}}", duration="10s")
    assert (run["LT"][-1] is None) == is_down


def test_a_stepper_without_power_stays_where_it_is_and_no_longer_knows_where_that_is():
    drive = (
        "{type: stepper, link: 'rtu:///dev/null?baud=38400&parity=N',"
        " outputs: {V: {range: [0, 100], steps_per_unit: 10, speed: 20/s, safe: 0}}}"
    )
    run = valve(drive, "{}", "{at: 6s, power_cycle: {d: 2s}}")
    assert set(run["actual(V)"][5:]) == {40}
    assert (run["V"][5], run["V"][-1]) == (40, None)


def test_a_habit_that_acts_on_nothing_is_warned_of():
    plant = plant_of(
        f"devices: {{d: {{type: analog-in, {LINK}, inputs: {{T: {{channel: 1, range: [0, 1]}}}}}}}}",
        "habits: {d: {fails_safe_after: 1s, answers_after: 1ms}}",
    )
    (warning,) = plant.warnings
    assert warning.message == "habits.d.fails_safe_after: d has no output that this acts on; remove it"


@pytest.mark.parametrize("kind", ["outage", "power_cycle"])
def test_an_mqtt_sender_falls_silent(kind):
    plant = (
        "devices: {far: {type: mqtt, broker: 'mqtt://127.0.0.1:1883', stale_after: 2s, inputs: {T: {topic: a}}}}\n"
        "models: {m: {type: constant, value: 3, ports: {out: T}}}"
    )
    values = Run(f"{{at: 3s, {kind}: {{far: 6s}}}}", plant=plant, duration="12s")["T"]
    assert (values[2], values[8], values[12]) == (3, None, 3)


@pytest.mark.parametrize(
    ("upset", "after"),
    [
        ("outage: {bath: 1min}", {}),
        ("power_cycle: {bath: 1min}", {3: 0}),
        ("crash: 1min", {}),
        ("stop: 1min", {3: 0}),
    ],
)
def test_upsets_strike_a_device_of_the_users_own(upset, after):
    plant = (
        "devices: {bath: {type: bath.py:Bath, host: 127.0.0.1, port: 5025, temperature: T, power: V}}\n"
        "blocks: {H: {type: value, value: 40, out: V}}\nmodels: {m: {type: constant, value: 3, ports: {out: T}}}"
    )
    run = Run(f"{{at: 3s, {upset}}}", plant=plant, file=ROOT / "config/p.yaml", duration="10s")
    assert run.changes("actual(V)") == {0: 40} | after
    assert (run["T"][2], run["T"][-1]) == (3, None)


# At 9600 baud with parity, a character takes 11/9600 s: 9.2 ms for a request, and 8.0 ms for its reply.
@pytest.mark.parametrize(
    ("second_at", "to", "answered"),
    [
        (0.050, 1, [1]),  # unit 1 is preparing its reply, and does not hear
        (0.050, 2, [2, 1]),  # the line is quiet for long enough
        (0.105, 2, []),  # the request runs into the reply, which begins at 110.2 ms
        (0.115, 2, []),
        (0.120, 2, [1, 2]),
    ],
)
def test_frames_that_overlap_on_an_rtu_line_are_both_lost(second_at, to, answered):
    plant = plant_of(PUMP_AND_VALVE.replace("tcp://127.0.0.1:5020", "rtu:///dev/null?baud=9600&parity=E"))
    device, line, heard = plant.layout.devices["rack"], VirtualLine(), []
    for number, delay in ((1, 0.1), (2, 0.0)):
        line.add(number, unit := EmulatedUnit(World(plant, plant.wire())))
        device.fill(unit)
        unit.answers_after = delay

    async def talk():
        wire = await line.open(device.config.link, heard.append, lambda reason: None)
        wire.write(pack_rtu(Frame(1, read := struct.pack(">BHH", 3, 0, 1))))
        await asyncio.sleep(second_at)
        wire.write(pack_rtu(Frame(to, read)))

    loop = VirtualLoop(clock := VirtualClock(0.0))
    task = loop.create_task(talk())
    loop.run_to(clock.now_ns + 10**9)
    task.result()
    assert [unpack_rtu(frame).unit for frame in heard] == answered
