"""Faults that need the whole runtime: several units, outages, overload and watchdogs, on real links."""

import asyncio
import gc
import json
import signal

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyModbusTCP.client import ModbusClient

import fuzz
import soak
from loopwright.engine.realtime import garbage
from loopwright.engine.scan.commands import Force, Set
from loopwright_drivers.modbus.client import ExceptionReply
from noisy_line import FAULTS
from peers import Units, line_of
from support import BAD, GOOD, UNCERTAIN, until

every_kind = pytest.mark.parametrize("kind", ["tcp", "rtu", "rtu+tcp"])


def devices(link, *bodies, kind="modbus"):
    lines = [
        f"  d{n}: {{type: {kind}, link: '{link}', unit_id: {n}, {body}}}" for n, body in enumerate(bodies, 1)
    ]
    return "\n".join(["devices:", *lines])


def unit(n, keys="timeout: 100ms"):
    return f"{keys}, inputs: {{I{n}: {{input: 9}}}}, outputs: {{O{n}: {{holding: 0, safe: 5}}}}"


@every_kind
async def test_dead_units_on_a_shared_link_cost_only_their_own_tags_and_are_tried_less_often(
    scripted, live, kind
):
    bank, line = await line_of(scripted, kind)
    bank.silent = {1, 2}
    run = live(
        devices(line.link, unit(1), unit(2), unit(3, "timeout: 100ms, stale_after: 2s")),
        "blocks: {v: {type: value, value: 60, out: O3}}",
    )
    await run.scans(200)
    assert {(row["I1"][1], row["I2"][1], row["I3"][1] is BAD) for row in run.rows} == {(BAD, BAD, False)}
    asked = [entry[0] for entry in bank.log]
    assert asked.count(3) > 5 * asked.count(1)
    bank.silent = {2}
    await run.until(lambda: run["I1"][1] is GOOD)
    ending = await run.stop()
    assert (list(ending.unwritten), bank.words[3, 0]) == (["O2"], 5)
    assert ending.devices["d2"]["timeouts"] > 0


async def test_waiting_for_a_dead_device_at_the_start_does_not_make_a_sound_one_stale(scripted, live):
    bank, line = await line_of(scripted)
    bank.silent, bank.words[2, 9] = {1}, 42
    run = live(
        devices(line.link, unit(1), unit(2, "timeout: 100ms, stale_after: 1500ms")),
        "blocks: {smooth: {type: lag, in: I2, time: 1h}}",
        "interlocks: {trip: {when: I2 > 90, outputs: {O2: 0}}}",
    )
    await run.scans(3)
    assert (run.said("d1: is down"), run.said("d2: is down")) == (True, False)
    assert (run["trip.tripped"][0], run["smooth.out"][0]) == (False, pytest.approx(42, abs=1e-9))


async def test_a_refusal_leaves_no_cycle_for_a_reload_to_keep_for_ever(scripted, connect):
    line = await scripted(lambda request: request[:4] + bytes([0, 3, 1, request[7] | 0x80, 4]))
    driver = connect(line.link, "timeout: 10s, inputs: {I: {input: 0}}")
    with garbage.building():
        results = await driver.read()
        alive = [one for one in gc.get_objects(0) if isinstance(one, ExceptionReply)]
    gc.unfreeze()
    assert ("exception" in results[0].reason, alive) == (True, [])


async def test_dead_neighbours_with_long_timeouts_do_not_use_up_the_time_for_going_safe(scripted, live):
    bank, line = await line_of(scripted)
    run = live("safe_timeout: 950ms", devices(line.link, *(unit(n, "timeout: 1s") for n in (1, 2, 3))))
    await run.scans(1)
    bank.silent = {1, 2}
    assert (sorted((await run.stop()).unwritten), bank.words[3, 0]) == (["O1", "O2"], 5)


@every_kind
async def test_one_lost_reply_makes_a_tag_uncertain_and_a_pulled_cable_makes_it_bad(scripted, live, kind):
    bank, line = await line_of(scripted, kind)
    bank.words[1, 9] = 42
    run = live(devices(line.link, unit(1, "timeout: 100ms, stale_after: 1s")))
    await run.until(lambda: run["I1"] == (42, GOOD))
    bank.silent = {1}
    await run.until(lambda: run["I1"] == (42, UNCERTAIN))
    await run.until(lambda: run["I1"] == (42, BAD) and run.said("d1: is down"))
    await run.until(lambda: run.runtime.figures()["devices"]["d1"]["reconnects"] > 0)
    bank.words[1, 9], bank.silent = 43, set()
    await run.until(lambda: run["I1"] == (43, GOOD))


async def test_an_overloaded_line_skips_polls_and_sends_only_the_newest_value(scripted, live):
    bank = Units()
    line = await scripted(lambda request: [0.05, bank.over_rtu(request)], "rtu")
    run = live(
        devices(line.link, unit(1, "timeout: 2s")),
        "blocks: {n: {type: calc, expr: previous(n.out) + 1, out: O1}}",
    )
    await run.scans(100)
    written = [number for _, function, _, number in bank.log if function == 6]
    assert written == sorted(written)
    assert 2 < len(written) < written[-1] / 2
    assert any(function == 4 for _, function, _, _ in bank.log[-5:])


async def test_a_trip_does_not_wait_for_its_devices_long_read(scripted, live):
    bank = Units()
    line = await scripted(lambda request: [0.02, bank.over_rtu(request)], "rtu")
    inputs = ", ".join(f"I{n}: {{input: {10 * n}}}" for n in range(1, 31))
    body = f"timeout: 5s, inputs: {{{inputs}}}, outputs: {{O: {{holding: 0, safe: 5}}}}"
    run = live(
        devices(line.link, body),
        "blocks: {s: {type: value, value: off}}",
        "interlocks: {i: {when: s.out, outputs: {O: 7}}}",
    )
    await run.scans(1)
    await run.until(lambda: bank.log[-1][:3] == (1, 4, 20))
    start = len(bank.log)
    run.queued.append(Set({"s.value": True}))
    await run.until(lambda: bank.words.get((1, 0)) == 7)
    assert (1, 4, 300, 1) not in bank.log[start:]


@pytest.mark.parametrize(("write", "once"), [("on-change", True), ("cyclic", False)])
async def test_a_register_in_eeprom_is_written_only_when_it_changes(scripted, live, write, once):
    bank, line = await line_of(scripted)
    body = f"timeout: 5s, outputs: {{O: {{holding: 0, safe: 5, write: {write}}}}}"
    run = live(
        devices(line.link, body),
        "blocks: {c: {type: calc, expr: v.out + 0.001 * previous(c.out), out: O}, v: {type: value, value: 60}}",
        "restart: resume",
    )
    await run.scans(30)
    assert ([function for _, function, _, _ in bank.log].count(6) == 1) is once
    if once:
        bank.words[1, 0] = 0  # a reset that broke no connection
        await run.until(lambda: run.said("the device now has 0") and bank.words[1, 0] == 60)


async def test_a_write_that_was_queued_when_the_link_failed_waits_for_the_read_back(scripted, live):
    bank, line = await line_of(scripted)
    run = live(
        devices(line.link, unit(1, "timeout: 5s"), "timeout: 5s, outputs: {PUMP: {coil: 0, safe: off}}"),
        "blocks: {v: {type: value, value: on, out: PUMP}}",
    )
    await run.until(lambda: bank.words.get((2, 0)))

    def reboot(request):
        if request[6] != 1:
            return bank.over_tcp(request)
        line.reply = bank.over_tcp
        asyncio.get_running_loop().call_later(0.1, lambda: (bank.words.clear(), line.writers[-1].close()))
        return b""

    line.reply = reboot
    await run.until(lambda: run.said("PUMP: stays safe"))
    await run.scans(5)
    assert not bank.words.get((2, 0))


async def test_a_force_does_not_restart_a_motor_after_a_reset(scripted, live):
    bank, line = await line_of(scripted)
    run = live(devices(line.link, "timeout: 5s, outputs: {PUMP: {coil: 0, safe: off}}"))
    run.queued.append(Force("PUMP", True))
    await run.until(lambda: bank.words.get((1, 0)))
    await run.scans(2)
    line.reply = lambda request: (bank.words.clear(), setattr(line, "reply", bank.over_tcp))[1]
    await run.until(lambda: run.said("no longer forced"))
    await run.scans(5)
    assert not bank.words.get((1, 0))


async def test_a_device_that_closes_its_connection_after_every_reply_is_still_controlled(scripted, live):
    bank = Units()

    def once(request):
        asyncio.get_running_loop().call_soon(line.writers[-1].close)
        return bank.over_tcp(request)

    line = await scripted(once)
    bank.words[1, 9] = 42
    run = live(devices(line.link, unit(1, "timeout: 1s")), "blocks: {v: {type: calc, expr: I1, out: O1}}")
    await run.until(lambda: bank.words.get((1, 0)) == 42)


async def test_a_device_that_has_never_been_reached_is_not_online(scripted, live):
    bank, line = await line_of(scripted)
    bank.silent = {1}
    run = live(devices(line.link, "timeout: 50ms, outputs: {O: {holding: 0, safe: 5, readback: false}}"))
    await run.until(lambda: run["O"][1] is BAD and run.said("is down"))
    assert not any(row["d1.online"][0] or row["O"][1] is GOOD for row in run.rows)


async def test_a_total_survives_a_wrap_and_a_reset_on_a_real_line(scripted, live):
    bank, line = await line_of(scripted, "rtu")

    async def total(count, expected):
        bank.words[1, 1015], bank.words[1, 1016] = divmod(count, 0x10000)
        bank.words[1, 1010] = rate = bank.words.get((1, 1010), 0) + 1000
        await run.until(lambda: run["W"] == (rate / 1000, GOOD))
        assert run["d1.total"] == (pytest.approx(expected), GOOD)

    bank.words[1, 1014] = 2000
    run = live(
        devices(line.link, "profile: milltronics-bw500, inputs: {W: {range: [0, 1000]}}", kind="weightometer")
    )
    for count, expected in [
        (2**32 - 300, 0),
        (2**32 - 100, 0.2),
        (400, 0.7),
        (5, 0.7),
        (105, 0.8),
        (9_000_000, 0.8),
    ]:
        await total(count, expected)


async def test_a_stepper_whose_replies_are_lost_moves_once_and_homes_once(scripted, live):
    bank, moves, homings = Units(), [], []
    bank.words[1, 0x1003] = 0x42

    def drive(request):
        reply = bank.over_rtu(request)
        if request[1:4] == b"\x10\x62\x00":
            relative = bank.words[1, 0x6200] & 0x40
            bank.words[1, 0x1015] = bank.words.get((1, 0x1015), 0) * bool(relative) + bank.words[1, 0x6202]
            moves.append(bank.words[1, 0x1015])
        elif request[1:6] == b"\x06\x60\x02\x00\x20":
            homings.append(bank.words.pop((1, 0x1015)))
        else:
            return reply
        return b""

    line = await scripted(drive, "rtu")
    body = "profile: leadshine-em2rs, timeout: 100ms, stale_after: 5s, outputs: {S: {range: [0, 9], steps_per_unit: 1000, speed: 5/s, safe: hold}}"
    run = live(devices(line.link, body, kind="stepper"))
    await run.until(lambda: run["S"] == (0, GOOD))
    run.queued.append(Set({"S": 3}))
    await run.until(lambda: run["d1.position"] == (3, GOOD) and run["S"] == (3, GOOD))
    run.queued.append(Set({"d1.home": True}))
    await run.until(lambda: run["d1.position"] == (0, GOOD) and run["S"] == (0, GOOD))
    await run.scans(10)
    assert (moves, homings) == ([3000], [3000])


WATCHED = """
devices:
  dac: {type: analog-out, profile: wago-750, link: "%s", watchdog: 1s, outputs: {V: {channel: 1, range: [0, 100], safe: 25}}}
  adc: {type: analog-in, profile: wago-750, link: "%s", unit_id: 2, inputs: {F: {channel: 1, range: [0, 100]}}}
blocks: {v: {type: value, value: 75, out: V}}
models: {m: {type: transfer-function, gain: 1, rest: {in: 50, out: 50}, ports: {in: V, out: F}}}
"""


@pytest.mark.parametrize(
    "number", [signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM], ids=lambda number: number.name
)
def test_the_watchdog_drops_the_outputs_of_a_killed_or_hung_controller_and_not_of_a_stopped_one(
    processes, number
):
    tasks = "{main: {period: 50ms}}"
    plant = processes.start(
        "plant", processes.file(WATCHED % (("tcp://127.0.0.1:1",) * 2), tasks=tasks), "--port", 0, "--json"
    )
    link = json.loads(plant.stdout.readline())["devices"]["dac"]["link"]
    run = processes.start("run", processes.file(WATCHED % (link, link), tasks=tasks))
    coupler, flow = (
        ModbusClient("127.0.0.1", int(link.rpartition(":")[2]), unit, timeout=10) for unit in (1, 2)
    )
    until(
        lambda: flow.read_input_registers(0) == [0x5FF8] and (coupler.read_holding_registers(0x1006) == [1])
    )
    run.send_signal(number)
    if number == signal.SIGTERM:
        assert run.wait(30) == 0
        assert (coupler.read_holding_registers(0x1006), coupler.read_holding_registers(0x200)) == (
            [0],
            [0x1FFE],
        )
    else:
        until(lambda: coupler.read_holding_registers(0x1006) == [2])
        assert flow.read_input_registers(0) == [0]
    if number == signal.SIGSTOP:
        run.send_signal(signal.SIGCONT)
        until(lambda: "V: stays safe" in run.log() and coupler.read_holding_registers(0x200) == [0x1FFE])
        assert coupler.read_holding_registers(0x1006) == [1]
    coupler.close()
    flow.close()


async def test_a_short_soak_marks_no_wrong_value_good():
    result = await soak.soak(exchanges=3000, share=0.05, seed=7)
    assert (result["stopped_by"], result["samples"]["wrong"], result["served"]["wrong writes"]) == (
        "done",
        0,
        0,
    )
    assert all(result["served"][fault] > 10 for fault in FAULTS)
    assert result["samples"]["good"] > 500


@settings(max_examples=500)
@given(st.binary(max_size=40))
@example(bytes.fromhex("d6 d7 b0 fe ff df f0 70")).via("fuzzing: a mask left the sign of a negative register")
@example(bytes.fromhex("02 02 ff 02 02 ff")).via(
    "fuzzing: a request that ran past the last address reached the unit"
)
def test_the_decoders_hold_their_invariants(data):
    fuzz.check(data)


async def test_a_write_that_was_queued_behind_a_lost_read_waits_for_the_read_back(scripted, live):
    bank, line = await line_of(scripted, "rtu")
    body = "timeout: 300ms, inputs: {I: {input: 9}}, outputs: {PUMP: {coil: 0, safe: off}}"
    run = live(devices(line.link, body), "blocks: {v: {type: value, value: on, out: PUMP}}")
    await run.until(lambda: bank.words.get((1, 0)))

    def reset_unseen(request):
        if request[1] != 4:
            return bank.over_rtu(request)
        line.reply = bank.over_rtu
        bank.words.clear()
        return b""

    line.reply = reset_unseen
    await run.until(lambda: run.said("PUMP: stays safe"))
    assert not bank.words.get((1, 0))


async def test_a_watchdog_that_does_not_start_is_reported_and_only_safe_values_get_through(scripted, live):
    bank, line = await line_of(scripted)
    body = "watchdog: 1s, timeout: 100ms, outputs: {Y: {channel: 1, range: [0, 100], safe: 25}}"
    run = live(devices(line.link, body, kind="analog-out"), "blocks: {c: {type: calc, expr: 70, out: Y}}")
    await run.until(lambda: run.said("its watchdog does not start") and run["Y"][1] is BAD)
    assert (1, 0) not in bank.words
    await run.stop()
    assert bank.words[1, 0] == 8000


DRIVE = "timeout: 100ms, stale_after: 5s, %s outputs: {S: {range: [0, 100], steps_per_unit: 10, speed: 5/s, safe: 0, tolerance: 3}}"
ENABLED, BUSY, HOMED = 2, 4, 8


async def generic_drive(scripted, status, count):
    """Its input registers are kept apart from the holding ones, and nothing moves but by the test's hand."""
    bank = Units()
    bank.words |= {(2, 0): status, (2, 2): count}

    def reply(request):
        answer = bank.over_tcp(request[:6] + bytes([2 if request[7] == 4 else 1]) + request[7:])
        return answer and answer[:6] + b"\x01" + answer[7:]

    return bank, await scripted(reply)


@pytest.mark.parametrize("enabled", [0, ENABLED])
async def test_a_power_cut_on_the_way_to_zero_is_not_taken_for_arrival(scripted, live, enabled):
    bank, line = await generic_drive(scripted, ENABLED, 800)
    run = live(devices(line.link, DRIVE % "homing: optional,", kind="stepper"))
    await run.until(lambda: run["S"] == (80, GOOD))
    run.queued.append(Set({"S": 0}))
    await run.until(lambda: (1, 12) in bank.words)
    bank.words |= {(2, 0): ENABLED | BUSY, (2, 2): 600}
    await run.until(lambda: run["d1.position"] == (60, GOOD))
    bank.silent = {1, 2}
    await run.until(lambda: run["d1.position"][1] is UNCERTAIN)
    bank.words, bank.silent = {(2, 0): enabled}, set()
    await run.until(lambda: run["d1.homed"] == (False, GOOD))
    assert (0, GOOD) not in [row["d1.position"] for row in run.rows]
    assert list((await run.stop()).unwritten) == ["S"]


async def test_a_lost_frame_does_not_send_a_shaft_that_is_within_tolerance_anywhere(scripted, live):
    bank, line = await generic_drive(scripted, ENABLED | HOMED, 599)
    run = live(
        devices(line.link, DRIVE % "", kind="stepper"), "blocks: {v: {type: value, value: 60, out: S}}"
    )
    await run.scans(5)
    bank.silent = {1, 2}
    await run.until(lambda: run["S"][1] is UNCERTAIN)
    bank.silent = set()
    await run.until(lambda: run["S"][1] is GOOD)
    await run.scans(5)
    about_the_drive = [one for one in run.messages if not one.startswith("main.overrun")]
    assert (run["S"], about_the_drive, (1, 12) in bank.words) == ((60, GOOD), [], False)


async def test_homing_from_a_count_of_zero_is_not_over_before_it_starts(scripted, live):
    bank, line = await generic_drive(scripted, ENABLED, 0)
    trip = "interlocks: {i: {when: s.out, outputs: {S: 50}}}"
    run = live(devices(line.link, DRIVE % "", kind="stepper"), "blocks: {s: {type: value, value: off}}", trip)
    await run.scans(2)
    run.queued.append(Set({"d1.home": True}))
    await run.until(lambda: bank.words.get((1, 1)) == 2)
    await run.scans(3)
    bank.words[2, 0] = ENABLED | BUSY
    await run.scans(3)
    assert bank.words[1, 1] == 2
    run.queued.append(Set({"s.value": True}))
    await run.until(lambda: bank.words[1, 1] == 1)


async def test_a_shaft_that_cannot_be_driven_to_safety_is_at_least_stopped(scripted, connect):
    bank, line = await generic_drive(scripted, ENABLED | BUSY, 300)
    failures = await connect(line.link, DRIVE % "", "stepper").write_last({"S": 0})
    assert ("position is unknown" in failures["S"].reason, bank.words[1, 1]) == (True, 1)
