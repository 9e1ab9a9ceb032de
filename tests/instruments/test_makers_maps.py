"""The drivers against the makers' own frames and words, with none of our emulators in between."""

import pytest

from peers import Units, rtu
from support import BAD, GOOD, UNCERTAIN


def device(kind, profile, link, keys):
    return f"devices: {{d: {{type: {kind}, profile: {profile}, link: '{link}', timeout: 5s, {keys}}}}}"


async def readings(run, bank, address, name, words):
    found = []
    for word in words:
        bank.words.update(
            {(1, address + n): one for n, one in enumerate(word if isinstance(word, tuple) else [word])}
        )
        asked = len(bank.log)
        await run.until(lambda asked=asked: len(bank.log) > asked + 8)
        await run.scans(1)
        found.append(None if run[name][1] is BAD else run[name])
    return found


async def test_waveshare_input(scripted, live):
    bank = Units()
    bank.words |= {(1, 0x1000 + n): 3 for n in range(8)}
    line = await scripted(bank.over_rtu, "rtu")
    tags = ", ".join(f"I{n}: {{channel: {n}, range: [0, 100]}}" for n in range(1, 9))
    run = live(device("analog-in", "waveshare-8ch", line.link, f"inputs: {{{tags}}}"))
    assert await readings(run, bank, 7, "I8", [12000, 3700, 0, 20000]) == [
        (50, GOOD),
        (pytest.approx(-1.875), UNCERTAIN),
        None,
        (100, UNCERTAIN),
    ]
    assert bytes.fromhex("01 04 00 00 00 08 F1 CC") in line.frames
    assert await readings(run, bank, 0x1007, "I8", [0]) == [None]
    assert run.said("I8: is bad: holding 4103 is 0, not 3: channel 8 is not set to mA")


async def test_waveshare_output(scripted, connect):
    line = await scripted(Units().over_rtu, "rtu")
    keys = "profile: waveshare-8ch, outputs: {O: {channel: 1, span: [0, 20], range: [0, 20], safe: 0}}"
    assert await connect(line.link, keys, "analog-out").write({"O": 1}) == {}
    assert line.frames == [bytes.fromhex("01 06 00 00 03 E8 89 74")]


async def test_a_broken_wire_on_a_wago_input_is_not_taken_for_zero_percent(scripted, live):
    bank = Units()
    run = live(
        device(
            "analog-in",
            "wago-750",
            (await scripted(bank.over_tcp)).link,
            "inputs: {I: {channel: 2, range: [0, 100]}}",
        )
    )
    found = await readings(run, bank, 1, "I", [0x0003, 0x0004, 0x3FFC, 0x7FFC, 0x7FFF, 0x7FF9])
    assert found == [None, (0, GOOD), (pytest.approx(50, abs=0.025), GOOD), (100, GOOD), None, None]


async def test_the_wago_watchdog_is_armed_and_fed_as_the_manual_says(scripted, connect):
    bank = Units()

    def coupler(request):
        reply = bank.over_tcp(request)
        bank.words[1, 0x1006] = int(bool(bank.words.get((1, 0x1000)) and bank.words.get((1, 0x1003))))
        return reply

    keys = "profile: wago-750, watchdog: 3s, outputs: {O: {channel: 1, range: [0, 1], safe: 0}}"
    driver = connect((await scripted(coupler)).link, keys, "analog-out")
    await driver.feed()
    await driver.feed()
    writes = [entry[2:] for entry in bank.log if entry[1] == 6]
    assert writes == [(0x1008, 0xAA55), (0x1001, 0), (0x1000, 30), (0x1003, 1), (0x1003, 2)]


async def test_the_leadshine_move_is_the_manuals_frame_with_the_speed_that_its_text_gives(scripted, connect):
    bank = Units()
    bank.words[7, 0x1003] = 0x0032
    line = await scripted(bank.over_rtu, "rtu")
    axis = "{range: [0, 5], steps_per_unit: 10000, speed: 200/min, safe: hold}"
    keys = f"profile: leadshine-em2rs, unit_id: 7, homing: optional, acceleration: 10000, outputs: {{TURNS: {axis}}}"
    driver = connect(line.link, keys, "stepper")
    assert await driver.write({"TURNS": 1}) == {}
    printed = bytearray.fromhex("07 10 62 00 00 08 10 00 01 00 00 27 10 00 00 27 10 27 10 00 00 00 10 8D 50")
    assert rtu(bytes(printed[:-2])) == printed
    printed[14] = 200  # the manual's frame has 0 here, and its text 200 rpm
    assert line.frames[-1] == rtu(bytes(printed[:-2]))

    bank.words |= {(7, 0x1003): 0x0006, (7, 0x1015): 4000}
    assert [value for value, _ in await driver.read()] == [0.4, True, True, True, False, 1]
    bank.words |= {(7, 0x1003): 0x0003, (7, 0x2203): 0x80}
    await driver.read()
    assert "alarm 0x80" in (await driver.write({"TURNS": 2}))["TURNS"].reason


async def test_milltronics_bw500(scripted, live):
    bank = Units()
    bank.words |= {(1, 1012): 1020, (1, 1014): 2000}
    tags = "inputs: {W: {range: [0, 100]}, L: {measures: load}, S: {measures: speed}}"
    run = live(device("weightometer", "milltronics-bw500", (await scripted(bank.over_tcp)).link, tags))
    assert await readings(run, bank, 1009, "W", [(0, 7345), (1, 0), (0xFFFF, 0xFFFF), (0, 1)]) == [
        (7.345, GOOD),
        (65.536, GOOD),
        None,
        (0.001, GOOD),
    ]
    assert (run["L"], run["S"]) == ((1.02, GOOD), (2, GOOD))
    assert await readings(run, bank, 61, "W", [1]) == [None]


async def test_vegapuls_c21(scripted, live):
    bank = Units()
    bank.words |= {(1, 104): 45, (1, 106): 0x077A, (1, 107): 0x429B}
    run = live(
        device(
            "level-probe",
            "vegapuls-c21",
            (await scripted(bank.over_tcp)).link,
            "empty: 80, full: 1, inputs: {L: {}}",
        )
    )
    level = (pytest.approx(80 - 77.5146, abs=1e-4), GOOD)
    assert await readings(run, bank, 100, "L", [0, 1, 0b1110]) == [level, None, level]
    assert await readings(run, bank, 104, "L", [44]) == [None]
    assert run.said("not in metres")
