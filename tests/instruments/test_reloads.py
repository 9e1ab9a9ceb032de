"""Reloads that meet an instrument in the middle of something: a move, an outage or a fault."""

import asyncio
import struct

import pytest

from loopwright.core import Refused
from loopwright.engine.continuity.memory import Memory
from loopwright.engine.continuity.take_over import Past, take_over
from loopwright.engine.io import connections
from loopwright.engine.scan.commands import Set
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Sample
from peers import Units, live_plant
from support import BAD, GOOD, UNCERTAIN

TASKS = "{main: {period: 10ms}}"
LATE = "late: {type: modbus, link: '%s', timeout: 5s, inputs: {LATE: {input: 0}}}"
AXIS = "outputs: {GATE: {range: [0, 100], steps_per_unit: 10, speed: 1/s, safe: hold}}"


pytestmark = pytest.mark.usefixtures("long_wait")


class Drive(Units):
    """The generic profile, with no homed bit. A move lasts until `arrive`."""

    def __init__(self):
        super().__init__()
        self.enabled, self.count, self.goal, self.stops = False, 0, None, 0

    def __call__(self, body):
        _, function, address, number = struct.unpack(">BBHH", body[:6])
        if function == 16:
            self.goal = struct.unpack(">i", body[7:11])[0]
        elif function == 6 and address == 0:
            self.enabled = bool(number)
        elif function == 6 and number == 1:
            self.goal, self.stops = None, self.stops + 1
        elif function == 6 and number == 3:
            self.count = 0
        status = self.enabled << 1 | (self.goal is not None) << 2
        self.words |= {(1, 0): status, (1, 1): 0, (1, 2): self.count}
        return super().__call__(body)

    def arrive(self):
        self.count, self.goal = self.goal, None


async def device_on(scripted, bank, kind, wire="tcp"):
    """Gives its line, and what makes the plant file from its keys and from other devices."""
    line = await scripted(bank.over_tcp if wire == "tcp" else bank.over_rtu, wire)
    return (
        line,
        lambda keys, *others: (
            f"devices: {{d: {{type: {kind}, link: '{line.link}', {keys}}}, {', '.join(others)}}}"
        ),
    )


async def cut_off(line, run):
    line.reply = lambda request: None
    await run.until(lambda: len(line.writers) > 1)
    await run.scans(1)
    await run.until(lambda: not run["d.online"][0])


def edited(*parts, tasks=TASKS):
    return live_plant(*parts, tasks=tasks)


@pytest.mark.parametrize("wire", ["tcp", "rtu"])
async def test_a_stepper_is_left_to_its_old_driver_while_a_reload_waits(scripted, live, wire):
    drive, late = Drive(), await scripted(lambda request: None)
    _, text = await device_on(scripted, drive, "stepper", wire)
    keys = f"homing: optional, {AXIS}, timeout: "
    run = live(text(keys + "5s"))
    await run.until(lambda: run["GATE"][1] is GOOD)
    reloading = asyncio.create_task(run.reload(edited(text(keys + "6s", LATE % late.link))))
    await run.until(lambda: late.frames)
    await run.scans(3)
    run.queued.append(Set({"GATE": 50}))
    await run.until(lambda: drive.goal)
    drive.count = 250
    await run.scans(8)
    assert drive.stops == 0
    drive.arrive()
    late.reply = Units().over_tcp
    await reloading
    await run.scans(3)
    assert (run["d.position"], run["GATE"]) == ((50, GOOD), (50, GOOD))


async def test_a_refused_reload_does_not_enable_a_drive_that_was_disabled(scripted, live):
    drive, late = Drive(), await scripted(lambda request: None)
    _, text = await device_on(scripted, drive, "stepper")
    run = live(text(f"timeout: 5s, {AXIS}"))
    await run.until(lambda: drive.enabled)
    run.queued.append(Set({"d.enable": False}))
    await run.until(lambda: not drive.enabled)
    drive.log.clear()
    reloading = asyncio.create_task(run.reload(edited(text(f"timeout: 6s, {AXIS}", LATE % late.link))))
    await run.scans(5)
    await run.stop()
    with pytest.raises(Refused, match="stopping"):
        await reloading
    assert (1, 6, 0, 1) not in drive.log


async def test_an_edited_stepper_that_must_be_zeroed_again_is_bad_and_then_stays_put(scripted, live):
    drive = Drive()
    _, text = await device_on(scripted, drive, "stepper")
    entry = "blocks: {v: {type: value, value: 0, out: GATE}}"
    run = live(text(f"timeout: 5s, {AXIS}"), entry)
    await run.until(lambda: run["d.busy"][1] is GOOD)
    await run.scans(1)
    run.queued.append(Set({"d.zero": True}))
    await run.until(lambda: run["GATE"][1] is GOOD)
    run.queued.append(Set({"v.value": 50}))
    await run.until(lambda: drive.goal)
    drive.arrive()
    await run.until(lambda: run["d.position"] == (50, GOOD))
    await run.reload(edited(text(f"timeout: 6s, {AXIS}"), entry))
    await run.scans(2)
    assert run["GATE"][1] is BAD
    run.queued.append(Set({"d.zero": True}))
    await run.until(lambda: run["GATE"][1] is GOOD)
    await run.scans(5)
    assert (drive.goal, run.said("GATE: stays where it is")) == (None, True)


@pytest.mark.parametrize(("when", "edit"), [("before", "6s"), ("before", "5s, max_gap: 1"), ("after", "6s")])
async def test_a_zero_next_to_the_swap_is_carried_out_once(scripted, live, monkeypatch, when, edit):
    drive = Drive()
    drive.count = 500
    _, text = await device_on(scripted, drive, "stepper")
    # The old driver is not polled again between the command and the swap.
    tasks, keys = "{main: {period: 10ms}, slow: {period: 1h}}", f"homing: optional, {AXIS}, timeout: "
    run = live(text(f"task: slow, {keys}5s"), tasks=tasks)
    await run.until(lambda: run["d.position"] == (50, GOOD))
    try_out = run.runtime._try_out

    async def then_zero(*arguments):
        await try_out(*arguments)
        run.queued.append(Set({"d.zero": True}))
        await run.until(lambda: not run.queued)

    with monkeypatch.context() as patch:
        if when == "before":
            patch.setattr(run.runtime, "_try_out", then_zero)
        await run.reload(edited(text(keys + edit), tasks=tasks))
    if when == "after":
        run.queued.append(Set({"d.zero": True}))
    await run.until(lambda: run["d.position"] == (0, GOOD))
    assert run.said("set d.zero")
    await run.reload(edited(text(keys + edit.replace("s", "1s")), tasks=tasks))
    await run.scans(3)
    assert drive.log.count((1, 6, 1, 3)) == 1


async def test_homing_that_an_outage_has_held_up_does_not_start_when_the_drive_is_back(scripted, live):
    drive = Drive()
    line, text = await device_on(scripted, drive, "stepper")
    run = live(text(f"poll: 1h, timeout: 5s, {AXIS}"))
    await run.until(lambda: run["d.enabled"] == (True, GOOD))
    line.reply = lambda request: None
    run.queued.append(Set({"d.home": True}))
    await run.until(lambda: run.said("set d.home"))
    run.runtime._connections.pollers[0].poll()
    await run.until(lambda: len(line.writers) > 2 and run["d.busy"][1] is not GOOD)
    line.reply = drive.over_tcp
    await run.until(lambda: run["d.busy"][1] is GOOD)
    assert (1, 6, 1, 2) not in drive.log


BELT = """profile: {type: weightometer, rate: {input: 0}, load: {input: 1}, speed: {input: 2},
  total: {input: 3}}, inputs: {W: {range: [0, 3600]}}""".replace("\n", "")


@pytest.mark.parametrize(("limit", "period"), [("6s", "10ms"), ("5s", "20ms")])
async def test_a_belts_total_catches_up_after_an_outage_with_a_reload_in_it(
    scripted, live, monkeypatch, limit, period
):
    bank = Units()
    bank.words |= {(1, 2): 2, (1, 3): 100}
    line, text = await device_on(scripted, bank, "weightometer")
    run = live(text(f"{BELT}, stale_after: 50ms, timeout: 5s"))
    await run.until(lambda: run["W"][1] is GOOD)
    await cut_off(line, run)
    bank.words[1, 3] = 108
    monkeypatch.setattr(connections, "_FIRST_READ_WAIT", 0.01)
    await run.reload(
        edited(text(f"{BELT}, stale_after: 50ms, timeout: {limit}"), tasks=f"{{main: {{period: {period}}}}}")
    )
    line.reply = bank.over_tcp
    await run.until(lambda: run["W"][1] is GOOD)
    assert run["d.total"] == (8, GOOD)


async def test_a_new_timeout_does_not_make_a_spurious_echo_good(scripted, live):
    bank = Units()
    bank.words[1, 0] = 8
    _, text = await device_on(scripted, bank, "level-probe")
    keys = "profile: {type: level-probe, value: {input: 0}}, empty: 10, full: 1, max_rate: 1/h, hold_for: 0s"
    run = live(text(f"{keys}, inputs: {{L: {{}}}}, timeout: 5s"))
    await run.until(lambda: run["L"] == (2, GOOD))
    bank.words[1, 0] = 3
    await run.until(lambda: run["L"][1] is BAD)
    await run.reload(edited(text(f"{keys}, inputs: {{L: {{}}}}, timeout: 6s")))
    await run.scans(3)
    assert (run["L"][1], run["d.fault"][0]) == (BAD, "spurious_echo")


@pytest.mark.parametrize(("power_cut", "back_before_the_edit"), [(True, True), (True, False), (False, False)])
async def test_editing_a_stepper_does_not_bring_back_trust_in_a_lost_count(
    scripted, live, monkeypatch, power_cut, back_before_the_edit
):
    drive = Drive()
    drive.count = 500
    line, text = await device_on(scripted, drive, "stepper")
    keys = f"homing: optional, {AXIS}, "
    run = live(text(keys + "timeout: 5s, stale_after: 50ms"))
    await run.until(lambda: run["d.position"] == (50, GOOD))
    await cut_off(line, run)
    if power_cut:
        drive.count, drive.enabled = 0, False
    if back_before_the_edit:
        line.reply = drive.over_tcp
        await run.until(lambda: run["d.homed"] == (False, GOOD))
    else:
        monkeypatch.setattr(connections, "_FIRST_READ_WAIT", 0.01)
    await run.reload(edited(text(keys + "timeout: 6s")))
    line.reply = drive.over_tcp
    await run.scans(1)
    await run.until(lambda: run["d.homed"][1] is GOOD)
    assert run["d.homed"][0] is not power_cut
    assert (0, GOOD) not in [row["d.position"] for row in run.rows]


def test_a_belts_total_is_uncertain_after_a_restart_until_it_is_set():
    plant = edited(f"devices: {{d: {{type: weightometer, link: 'tcp://127.0.0.1:1', {BELT}}}}}")

    def read(count):
        return [Sample("d", [(0, GOOD), (0, GOOD), (2, GOOD), (count, GOOD)])]

    old, new = Memory(Controller(plant)), Memory(Controller(plant))
    old.controller.start(read(100))
    old.controller.scan("main", 0, read(103))
    take_over(new, read(900), Past({"d": old.record("d")}))
    new.controller.scan("main", 0, read(901))
    assert new.controller.read("d.total") == (4, UNCERTAIN)
    new.controller.scan("main", 1, commands=[Set({"d.total": 0})])
    new.controller.scan("main", 2, read(903))
    assert new.controller.read("d.total") == (2, GOOD)
