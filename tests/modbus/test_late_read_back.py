"""Trip values and safe values reach a device that shows a write late, loses it, or will not keep it.

The device is on a real socket. The scan's period is 1 s, on a clock that the test moves.
"""

import asyncio
import itertools

import pytest

from loopwright.core import Shared
from loopwright.core.durations import NS
from loopwright.engine.io.last_write import write_finally
from loopwright.engine.io.poller import Poller
from loopwright.engine.scan.commands import Set
from loopwright.engine.scan.controller import Controller
from peers import Units
from support import GOOD, plant_of

TRIP = "interlocks: {trip: {when: high.out, outputs: {OUT: %s}}}"
BLOCKS = "blocks: {high: {type: value, value: off}}"
COIL = "type: modbus, outputs: {OUT: {coil: 0, safe: off, write: on-change}}"
REGISTER = "type: modbus, outputs: {OUT: {holding: 0, safe: 5, write: on-change%s}}"
CONVERTER = "type: analog-out, outputs: {OUT: {channel: 1, range: [0, 100], safe: 0, write: %s}}"


class Rig:
    """One output at address 0. Reads show what the device had `lag` seconds before."""

    def __init__(self):
        self.bank, self.shared = Units(), Shared()
        self.now, self.lag, self.ignores = 0, 0.0, False
        self.history, self.writes, self.messages = [(-1000, 0)], [], []

    @property
    def actual(self):
        return self.history[-1][1]

    def put(self, word):
        self.history.append((self.now, word))

    def reply(self, request):
        self.bank.words[1, 0] = [word for at, word in self.history if at <= self.now - self.lag][-1]
        answer = self.bank.over_tcp(request)
        if request[7] > 4:
            self.writes.append(self.now)
            if not self.ignores:
                self.put(self.bank.words[1, 0])
        return answer

    async def start(self, line, keys, trip_value):
        self.line = line
        self.plant = plant_of(
            f"devices: {{d: {{link: '{line.link}', {keys}}}}}",
            BLOCKS,
            TRIP % trip_value,
            tasks="{main: {period: 1s}}",
        )
        self.controller = Controller(self.plant)
        self.driver = self.plant.layout.devices["d"].driver(self.shared)
        report = lambda level, source, message: self.messages.append(message)  # noqa: E731
        self.poller = Poller(self.plant, "d", self.driver, report, clock=lambda: self.now * NS)
        await self.poller.cycle()
        self.controller.take([self.poller.sample(0)])
        self.controller.start()
        await self.run(2)

    async def run(self, scans, entries=None):
        for scan in range(scans):
            self.now += 1
            (self.poller.poll if self.poller.runs_free else self.poller.request)()
            await self.poller.cycle()
            samples = [sample] if (sample := self.poller.sample(self.now * NS)) else []
            self.controller.scan("main", self.now, samples, [Set(entries)] if entries and not scan else [])
            self.poller.send(self.controller.demand("d"), refresh=not self.poller.runs_free, feed=True)
            await self.poller.cycle()

    async def break_contact(self):
        self.line.writers[-1].close()
        for _ in range(1000):
            await asyncio.sleep(0.001)
            if self.driver.interrupted:
                return
        pytest.fail("the driver did not notice")

    def __getitem__(self, name):
        return self.controller.signals[name].value, self.controller.signals[name].quality

    @property
    def resets(self):
        return sum("the device now has" in message for message in self.messages)


@pytest.fixture
async def rig(scripted):
    made = Rig()

    async def start(keys, trip_value=0, lag=0.0):
        made.lag = lag
        await made.start(await scripted(made.reply), keys, trip_value)
        return made

    yield start
    await made.shared.close()


@pytest.mark.parametrize("running_for", [1, 2, 3, 10])
async def test_a_start_that_shows_late_stands_and_a_trip_stops_it(rig, running_for):
    pump = await rig(COIL, "off", lag=1.5)
    await pump.run(running_for, {"OUT": True})
    assert (bool(pump.actual), pump["OUT"], len(pump.writes)) == (True, (True, GOOD), 1)
    await pump.run(1, {"high.value": True})
    assert not pump.actual
    await pump.run(10)
    assert (pump.actual, pump.resets, pump["OUT.mismatch"]) == (0, 0, (False, GOOD))


@pytest.mark.parametrize("write", ["cyclic", "on-change"])
async def test_a_converter_that_shows_each_move_late_is_not_taken_to_be_reset_until_it_is(rig, write):
    valve = await rig(CONVERTER % write, lag=1.5)

    async def ramp():
        for value in range(10, 90, 10):
            await valve.run(1, {"OUT": value})
        assert (valve["OUT"], valve["OUT.mismatch"]) == ((80, GOOD), (False, GOOD))

    for resets in range(2):
        await ramp()
        assert valve.resets == resets
        await valve.run(3)
        valve.history = [(-1000, 0)]
        await valve.run(3)
        assert valve.resets == resets + 1


async def test_a_start_that_never_shows_is_a_reset_once_it_is_stale_and_is_not_repeated(rig):
    pump = await rig(COIL, "off")
    pump.ignores = True
    await pump.run(4, {"OUT": True})  # stale_after is 3.5 s
    assert pump.resets == 0
    await pump.run(2)
    assert (pump.resets, pump["OUT"][0]) == (1, False)
    pump.ignores = False
    await pump.run(10)
    assert not pump.actual


@pytest.mark.parametrize("lag", [1.5, 6.5])
async def test_a_start_that_is_taken_for_a_reset_does_not_leave_the_pump_running(rig, lag):
    """By a break in contact while it does not show yet, or by showing later than stale_after."""
    pump = await rig(COIL, "off", lag=lag)
    await pump.run(1, {"OUT": True})
    if lag < 3.5:
        await pump.break_contact()
    await pump.run(20)
    assert pump.resets > 0
    assert (pump["OUT"], pump.actual) == ((False, GOOD), 0)


@pytest.mark.parametrize("readback", ["true", "false"])
async def test_a_trip_is_written_once_though_the_device_is_thought_to_have_its_value(rig, readback):
    valve = await rig(REGISTER % f", readback: {readback}", 20)
    await valve.run(3, {"OUT": 20})
    valve.writes.clear()
    tripped_at = valve.now + 1
    await valve.run(10, {"high.value": True})
    assert valve.writes == [tripped_at]


@pytest.mark.parametrize("poll", ["", ", poll: 1s"])
@pytest.mark.parametrize("readback", ["true", "false"])
async def test_a_trip_value_is_written_again_after_a_power_cut(rig, readback, poll):
    valve = await rig(REGISTER % f", readback: {readback}" + poll, 20)
    await valve.run(3, {"high.value": True})
    valve.put(0)
    await valve.break_contact()
    await valve.run(2)
    assert valve.actual == 20


@pytest.mark.parametrize("poll", ["", ", poll: 1s"])
@pytest.mark.parametrize(("entries", "wanted"), [({"high.value": True}, 20), ({"OUT": 5}, 5)])
async def test_a_trip_or_safe_value_that_is_not_kept_is_repeated_ever_more_slowly(rig, entries, wanted, poll):
    valve = await rig(REGISTER % "" + poll, 20)
    await valve.run(3, {"OUT": 70})
    valve.ignores, valve.writes = True, []
    await valve.run(100, entries)
    gaps = [later - earlier for earlier, later in itertools.pairwise(valve.writes)]
    assert 4 <= len(gaps) <= 6
    assert gaps[0] <= 2
    assert gaps == sorted(set(gaps))
    assert valve["OUT.mismatch"] == (True, GOOD)
    valve.ignores = False
    await valve.run(30)
    assert (valve.actual, valve["OUT.mismatch"]) == (wanted, (False, GOOD))
    valve.put(70)  # it has kept the value meanwhile, so there is no back-off
    await valve.run(3)
    assert valve.actual == wanted


async def test_an_output_that_a_reload_takes_out_is_made_safe_whatever_it_is_thought_to_have(rig):
    valve = await rig(REGISTER % ", readback: false")
    valve.put(70)
    unwritten = await write_finally(valve.plant, "d", valve.driver, {"OUT": 5}, last=False)
    assert (unwritten, valve.actual) == ({}, 5)


DRIVE = "homing: optional, outputs: {S: {range: [0, 100], steps_per_unit: 10, speed: 5/s, safe: 0}}"
ENABLED, BUSY = 2, 4


@pytest.fixture
async def drive(scripted, connect):
    """A generic stepper at zero. Its status and count are unit 2's words 0 and 2, and move only by hand."""
    bank = Units()
    bank.words[2, 0] = ENABLED

    def reply(request):
        answer = bank.over_tcp(request[:6] + bytes([2 if request[7] == 4 else 1]) + request[7:])
        return answer[:6] + b"\x01" + answer[7:]

    driver = connect((await scripted(reply)).link, DRIVE, "stepper")
    await driver.read()
    return bank, driver


def stops(bank):
    return bank.log.count((1, 6, 1, 1))


async def test_a_move_that_shows_late_is_stopped_when_the_shaft_is_wanted_where_it_was(drive):
    bank, driver = drive
    await driver.write({"S": 80})
    await driver.write({"S": 0})
    bank.words |= {(2, 0): ENABLED | BUSY, (2, 2): 50}
    await driver.read()
    await driver.write({"S": 0})
    assert stops(bank) == 1


async def test_a_shaft_is_not_called_safe_while_a_move_that_has_not_shown_may_yet_run(drive):
    bank, driver = drive
    await driver.write({"S": 80})
    assert (list(await driver.write_last({"S": 0})), stops(bank)) == (["S"], 1)
    assert await driver.write_last({"S": 0}) == {}
