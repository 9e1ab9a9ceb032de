"""Starts and reloads of a plant in which some device is dead, or answers late."""

import asyncio

import pytest

from loopwright.engine.io import connections
from loopwright.engine.scan.commands import Force, Set
from peers import Units, line_of, live_plant
from support import BAD, GOOD

TASKS = "{main: {period: 10ms}, slow: {period: 1h}}"
PUMP = "blocks: {v: {type: value, value: on, out: PUMP}}"
COIL = "outputs: {PUMP: {coil: 0, safe: off}}"
INPUT = "timeout: 5s, inputs: {LATE: {input: 0}}"


pytestmark = pytest.mark.usefixtures("long_wait")


@pytest.fixture
def short_wait(monkeypatch, long_wait):
    monkeypatch.setattr(connections, "_FIRST_READ_WAIT", 0.05)


def device(name, line, keys, kind="modbus"):
    return f"  {name}: {{type: {kind}, link: '{line.link}', {keys}}}"


def devices(*lines):
    return "\n".join(["devices:", *lines])


def edited(*parts, tasks=TASKS):
    return live_plant(*parts, tasks=tasks)


@pytest.mark.parametrize("back_before_the_swap", [False, True])
@pytest.mark.parametrize(("reset", "forced"), [(False, False), (True, False), (True, True)])
async def test_editing_a_device_that_is_down_does_not_hide_its_reset(
    scripted, live, short_wait, reset, forced, back_before_the_swap
):
    bank, line = await line_of(scripted)
    run = live(devices(device("d", line, f"timeout: 5s, stale_after: 50ms, {COIL}")), PUMP, tasks=TASKS)
    await run.until(lambda: bank.words.get((1, 0)) and run["PUMP"] == (True, GOOD))
    if forced:
        run.queued.append(Force("PUMP", True))
        await run.scans(1)
    line.reply = lambda request: None
    await run.until(lambda: run["PUMP"][1] is BAD and run.said("is down"))
    if reset:
        bank.words.clear()
    if back_before_the_swap:
        line.reply = bank.over_tcp
    await run.reload(edited(devices(device("d", line, f"timeout: 6s, {COIL}")), PUMP))
    line.reply = bank.over_tcp
    await run.until(lambda: run["PUMP"][1] is GOOD)
    await run.scans(5)
    assert (bool(bank.words.get((1, 0))), run.said("PUMP: stays safe")) == (not reset, reset)


async def held_up_reload(scripted, run, meanwhile, *lines, blocks=""):
    """It adds a device that answers only once `meanwhile` is over, and a little more."""
    bank, late = await line_of(scripted)
    late.reply = lambda request: None
    reloading = asyncio.create_task(run.reload(edited(devices(*lines, device("late", late, INPUT)), blocks)))
    await run.until(lambda: late.frames)
    await run.scans(2)
    await meanwhile()
    await run.scans(12)
    late.reply = bank.over_tcp
    await reloading
    await run.scans(5)


@pytest.mark.parametrize("task", ["main", "slow"])
async def test_a_renamed_output_resumes_from_what_it_is_after_the_wait_for_another_device(
    scripted, live, task
):
    bank, line = await line_of(scripted)
    bank.words[1, 0] = 80
    keys = f"task: {task}, timeout: 5s, outputs: {{%s: {{holding: 0, safe: 5}}}}"
    run = live(devices(device("d", line, keys % "OLD")), tasks=TASKS)
    await run.scans(1)

    async def turn_down():
        run.queued.append(Set({"OLD": 20}))
        await run.until(lambda: bank.words[1, 0] == 20)

    await held_up_reload(scripted, run, turn_down, device("d", line, keys % "NEW"))
    assert (run["NEW"], bank.words[1, 0]) == ((20, GOOD), 20)


async def test_what_is_written_while_a_reload_waits_is_not_taken_for_a_reset(scripted, live):
    bank, line = await line_of(scripted)
    keys = "timeout: %s, outputs: {PUMP: {coil: 0, safe: off, write: on-change}}"
    run = live(devices(device("d", line, keys % "5s")), tasks=TASKS)
    await run.scans(1)

    async def start_it():
        run.queued.append(Force("PUMP", True))
        await run.until(lambda: bank.words.get((1, 0)))

    await held_up_reload(scripted, run, start_it, device("d", line, keys % "6s"))
    assert (bool(bank.words[1, 0]), [one for one in run.messages if one.startswith("PUMP:")]) == (True, [])


async def test_shortening_a_tasks_period_does_not_make_its_devices_stale(scripted, live):
    _, line = await line_of(scripted)
    parts = (
        devices(device("d", line, f"task: slow, timeout: 100ms, inputs: {{I: {{input: 0}}}}, {COIL}")),
        "interlocks: {trip: {when: I > 90, outputs: {PUMP: off}}}",
    )
    run = live(*parts, tasks=TASKS)
    await run.scans(45)
    await run.reload(edited(*parts, tasks="{main: {period: 10ms}, slow: {period: 100ms}}"))
    await run.scans(12)
    assert (run["trip.tripped"][0], run.said("is down")) == (False, False)


async def test_a_sound_unit_is_waited_for_while_a_dead_one_has_the_line(scripted, live, short_wait):
    bank, line = await line_of(scripted)
    bank.silent, bank.words[2, 0] = {1}, 42
    run = live(
        devices(
            device("dead", line, "timeout: 200ms, inputs: {X: {input: 0}}"),
            device("sound", line, "unit_id: 2, timeout: 5s, inputs: {I: {input: 0}}"),
        )
    )
    await run.scans(1)
    assert run.rows[0]["I"] == (42, GOOD)


@pytest.mark.parametrize(
    ("name", "edit", "stopped"),
    [
        ("dac", "timeout: 6s", True),
        ("dac", "watchdog: 9s, unit_id: 2", True),
        ("dac", "watchdog: 8s, timeout: 5s", False),
        ("renamed", "watchdog: 9s, timeout: 5s", False),
    ],
)
async def test_a_reload_stops_a_watchdog_only_if_it_leaves_it_unfed(scripted, live, name, edit, stopped):
    bank = Units()

    def reply(request):
        """In the generic profile, register 101 feeds it, 102 is its state, and 103 stops it."""
        unit, function, _, address = request[6:10]
        if function == 6 and address in (101, 103):
            bank.words[unit, 102] = int(address == 101)
        return bank.over_tcp(request)

    line, output = await scripted(reply), "outputs: {Y: {channel: 1, range: [0, 100], safe: 25}}"
    run = live(devices(device("dac", line, f"watchdog: 9s, {output}", "analog-out")), tasks=TASKS)
    await run.until(lambda: bank.words.get((1, 102)))
    await run.reload(edited(devices(device(name, line, f"{edit}, {output}", "analog-out"))))
    bank.log.clear()

    def stops():
        """By the old driver, or else by the new one, which then arms it at once."""
        return sum(one[:3] == (1, 6, 103) for one in bank.log)

    await run.until(lambda: stops() and bank.words[1, 102] == (not stopped))
    await run.scans(10)
    assert stops() == 1


async def test_a_removed_unit_is_made_safe_though_a_dead_one_that_goes_with_it_has_the_line(scripted, live):
    bank, line = await line_of(scripted)
    units = [
        device(
            f"d{n}",
            line,
            f"unit_id: {n}, task: slow, timeout: 300ms, outputs: {{O{n}: {{holding: 0, safe: 5}}}}",
        )
        for n in (1, 2, 3)
    ]
    run = live(devices(*units), tasks=TASKS)
    await run.scans(2)
    bank.silent = {1}
    await run.reload(edited(devices(units[2])))
    await run.until(lambda: run.said("O2: is no longer"))
    assert bank.words.get((2, 0)) == 5


@pytest.mark.parametrize(
    ("port", "timeout", "warned"), [(1, "1s", True), (1, "500ms", False), (2, "1s", False)]
)
def test_check_warns_of_a_neighbour_whose_silence_would_starve_a_watchdog(port, timeout, warned):
    output = "outputs: {Y: {channel: 1, range: [0, 100], safe: 25}}"
    plant = edited(
        devices(
            f"  dac: {{type: analog-out, link: 'tcp://127.0.0.1:1', watchdog: 1s, {output}}}",
            f"  n: {{type: modbus, link: 'tcp://127.0.0.1:{port}', unit_id: 2, timeout: {timeout}, {COIL}}}",
        )
    )
    assert any("may expire if n stops" in one.message for one in plant.warnings) is warned


@pytest.mark.parametrize("name", ["d", "renamed"])
@pytest.mark.parametrize("write", ["cyclic", "on-change"])
async def test_a_reload_does_not_hide_a_reset_since_the_last_poll(scripted, live, write, name):
    bank, line = await line_of(scripted)
    keys = f"task: slow, timeout: %s, outputs: {{PUMP: {{coil: 0, safe: off, write: {write}}}}}"
    run = live(devices(device("d", line, keys % "5s")), PUMP, tasks=TASKS)
    await run.until(lambda: bank.words.get((1, 0)) and run["PUMP"] == (True, GOOD))
    await run.scans(3)
    bank.words.clear()
    if write == "cyclic":  # only the end of its connection shows it
        line.writers[0].close()
        await run.scans(3)
    await run.reload(edited(devices(device(name, line, keys % "6s")), PUMP))
    await run.until(lambda: bank.words.get((1, 0)) or run.said("PUMP: stays safe"))
    assert not bank.words.get((1, 0))


@pytest.mark.parametrize("edit", ["added", "removed"])
async def test_a_dead_unit_that_comes_or_goes_does_not_make_its_neighbour_stale(scripted, live, edit):
    bank, line = await line_of(scripted)
    sound = device("sound", line, "timeout: 600ms, inputs: {I: {input: 0}}")
    dead = device("dead", line, f"unit_id: 2, task: slow, timeout: 20s, {COIL}")
    before, after = ([sound], [sound, dead])[:: 1 if edit == "added" else -1]
    run = live(devices(*before), tasks=TASKS)
    await run.scans(3)

    def reply(request):
        """One answer holds the line beyond the other's limit. A safe value is first refused as busy."""
        if request[6] == 1:
            return bank.over_tcp(request)
        asked.append(request)
        if edit == "removed" and len(asked) == 1:
            return request[:4] + bytes([0, 3, 2, request[7] | 0x80, 6])
        return [0.75 * (len(asked) == 1 + (edit == "removed")), bank.over_tcp(request)]

    asked, line.reply = [], reply
    await run.reload(edited(devices(*after)))
    await run.until(lambda: edit == "added" or run.said("PUMP: is no longer"))
    assert BAD not in [row["I"][1] for row in run.rows]


async def test_a_reload_does_not_say_that_a_running_output_starts_afresh(scripted, live):
    bank, line = await line_of(scripted)
    keys = "outputs: {HV: {holding: 0, safe: 0, readback: false}}, timeout: "
    run = live(devices(device("d", line, keys + "5s")), tasks=TASKS)
    run.queued.append(Set({"HV": 40}))
    await run.until(lambda: bank.words.get((1, 0)) == 40)
    await run.reload(edited(devices(device("d", line, keys + "6s"))))
    await run.scans(3)
    assert (bank.words[1, 0], sum("cannot be read back" in one for one in run.messages)) == (40, 1)
