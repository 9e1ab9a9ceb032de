"""The last write: it does not collide with a reply that is owed, and has the time that a slow device needs."""

import asyncio

import pytest

from loopwright.engine.io import last_write
from loopwright.engine.io.last_write import make_safe
from peers import Units, line_of, live_plant

every_kind = pytest.mark.parametrize("kind", ["tcp", "rtu", "rtu+tcp"])
ONE = "outputs: {O: {holding: 0, safe: 5}}"


class HalfDuplex:
    """Each reply comes after `delay`. A request that is sent while one is owed is lost."""

    def __init__(self, kind):
        self.bank, self.kind = Units(), kind
        self.delay, self.collisions, self.owing = 0.0, 0, False

    async def start(self, scripted):
        self.line = await scripted(self.reply, self.kind)
        return self

    def reply(self, request):
        if self.owing:
            self.collisions += 1
            return b""
        self.owing = True
        answer = (self.bank.over_tcp if self.kind == "tcp" else self.bank.over_rtu)(request)
        send = self.line.send if self.kind == "rtu" else self.line.writers[-1].write
        asyncio.get_running_loop().call_later(self.delay, self.answer, send, answer)
        return b""

    def answer(self, send, answer):
        self.owing = False
        send(answer)


def device(line, keys, kind="modbus"):
    return f"devices: {{d: {{type: {kind}, link: '{line.link}', {keys}}}}}"


def apart(count):
    """Outputs that each need a request of their own."""
    outputs = ", ".join(f"O{n}: {{holding: {10 * n}, safe: 5}}" for n in range(count))
    return f"outputs: {{{outputs}}}"


def plant(line, keys, kind="modbus"):
    return live_plant("safe_timeout: 10ms", device(line, keys, kind), tasks="{main: {period: 10ms}}")


async def abandon(call, has_begun):
    task = asyncio.create_task(call)
    while not has_begun():
        assert not task.done()
        await asyncio.sleep(0)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task


@every_kind
async def test_a_stop_while_a_reply_is_owed_waits_for_it_and_then_writes_the_safe_value(scripted, live, kind):
    unit = await HalfDuplex(kind).start(scripted)
    run = live(
        device(unit.line, f"timeout: 1500ms, inputs: {{I: {{input: 9}}}}, {ONE}"),
        "blocks: {c: {type: calc, expr: 70, out: O}}",
    )
    await run.until(lambda: unit.bank.words.get((1, 0)) == 70)
    unit.delay, asked = 0.15, len(unit.bank.log)
    await run.until(lambda: len(unit.bank.log) > asked)
    unit.delay = 0.0
    ending = await run.stop()
    assert (unit.collisions, ending.unwritten, unit.bank.words[1, 0]) == (0, {}, 5)


@every_kind
async def test_the_line_is_kept_for_an_abandoned_request_whoever_is_next(scripted, connect, kind):
    unit = await HalfDuplex(kind).start(scripted)
    unit.delay, unit.bank.words = 0.03, {(1, 1): 11, (1, 2): 22, (2, 1): 33}
    first, same_shape, neighbour = (
        connect(unit.line.link, f"timeout: 5s, unit_id: {unit_id}, inputs: {{I: {{input: {address}}}}}")
        for unit_id, address in unit.bank.words
    )
    await abandon(first.read(), lambda: unit.owing)
    results = await asyncio.gather(same_shape.read(), neighbour.read())
    assert ([one[0].value for one in results], unit.collisions, len(unit.bank.log)) == ([22, 33], 0, 3)


async def test_a_late_reply_to_an_abandoned_request_does_not_pass_for_the_next(scripted, connect):
    bank = Units()
    bank.words = {(1, 1): 11, (1, 2): 22}
    line = await scripted(lambda request: [0.25 * (not bank.log), bank.over_rtu(request)], "rtu")
    first, second = (connect(line.link, f"timeout: 200ms, inputs: {{I: {{input: {n}}}}}") for n in (1, 2))
    await abandon(first.read(), lambda: bank.log)
    assert (await second.read())[0].value == 22


@pytest.mark.parametrize("kind", ["tcp", "rtu"])
async def test_a_slow_device_gets_every_safe_value(scripted, kind):
    unit = await HalfDuplex(kind).start(scripted)
    unit.delay = 0.15
    assert await make_safe(plant(unit.line, f"timeout: 200ms, {apart(6)}")) == {}
    assert list(unit.bank.words.values()) == [5] * 6


async def test_a_device_that_needs_a_pause_gets_every_safe_value(scripted):
    bank, line = await line_of(scripted)
    keys = "timeout: 50ms, pause: 600ms, outputs: {A: {holding: 0, safe: 5}, B: {holding: 9, safe: 5}}"
    assert (await make_safe(plant(line, keys)), list(bank.words.values())) == ({}, [5, 5])


@pytest.mark.parametrize("kind", ["tcp", "rtu"])
@pytest.mark.parametrize(
    ("output", "word"), [("holding: 0, safe: 5", 5), ("holding: 0, bit: 2, safe: on", 4)]
)
async def test_there_is_time_for_a_second_attempt_after_a_lost_exchange(scripted, kind, output, word):
    """As when `safe` follows a kill, and its first request meets the reply that the dead run was owed."""
    unit = await HalfDuplex(kind).start(scripted)
    unit.line.reply = lambda request: unit.reply(request) if len(unit.line.frames) > 1 else b""
    assert await make_safe(plant(unit.line, f"timeout: 100ms, outputs: {{O: {{{output}}}}}")) == {}
    assert unit.bank.words[1, 0] == word


async def test_a_dead_device_is_not_given_a_timeout_for_each_of_its_requests(scripted):
    bank, line = await line_of(scripted)
    bank.silent = {1}
    assert len(await make_safe(plant(line, f"timeout: 50ms, {apart(40)}"))) == 40
    assert 2 <= len(bank.log) < 20


async def test_a_device_that_refuses_is_given_one_attempt_beyond_safe_timeout(scripted):
    line = await scripted(lambda request: request[:4] + bytes([0, 3, 1, request[7] | 0x80, 4]))
    assert "exception" in (await make_safe(plant(line, f"timeout: 5s, {ONE}")))["O"]
    assert len(line.frames) == 2


async def test_a_device_that_answers_for_ever_does_not_hold_up_a_stop_for_ever(scripted, monkeypatch):
    monkeypatch.setattr(last_write, "_LONGEST", 0.0)
    unit = await HalfDuplex("tcp").start(scripted)
    unit.delay = 0.02
    assert await make_safe(plant(unit.line, f"timeout: 100ms, {apart(200)}"))
    assert 0 < len(unit.bank.log) < 200
    await asyncio.sleep(unit.delay)


@pytest.mark.parametrize("expires_after", [1, 2])
async def test_safe_values_that_a_watchdog_drops_during_the_last_write_are_written_again(
    scripted, expires_after
):
    """In the generic profile, register 102 is its state, and 103 stops it."""
    bank, written = Units(), []
    bank.words[1, 102] = 1

    def reply(request):
        function, address = request[7], request[9]
        if function == 6 and address == 103:
            bank.words[1, 102] = 0
        elif function == 6 and bank.words[1, 102] == 2:
            return request[:4] + bytes([0, 3, 1, 0x86, 4])
        answer = bank.over_tcp(request)
        if function == 6 and address < 100:
            written.append(address)
            if len(written) == expires_after:
                bank.words |= {(1, 0): 0, (1, 2): 0, (1, 102): 2}
        return answer

    outputs = ", ".join(f"Y{n}: {{channel: {n}, range: [0, 100], safe: 25}}" for n in (1, 3))
    keys = f"watchdog: 1s, outputs: {{{outputs}}}"
    assert await make_safe(plant(await scripted(reply), keys, "analog-out")) == {}
    assert [bank.words[1, address] for address in (0, 2, 102)] == [8000, 8000, 0]
