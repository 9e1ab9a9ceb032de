"""The Modbus server's map: its checks, its encoding, and what counts as a repeat."""

import pytest

from loopwright.plantfile.services import Outline, services_for
from loopwright_drivers.modbus.protocol import Table
from loopwright_drivers.modbus.scada.responder import Client
from loopwright_drivers.modbus.scada.table import Declined, RegisterMap
from support import BAD, RACK, UNCERTAIN, Bench, errors_of, pid, plant_of, text_of

BLOCKS = f"blocks: {{L: {pid(sp_ramp='6/min')}}}"


def service(*points, keys=()):
    return "\n".join(
        ["services:", "  modbus:", *(f"    {key}" for key in keys), "    map:"]
        + [f"      {point}" for point in points]
    )


def served(*points):
    bench = Bench(BLOCKS, service(*points))
    outline = Outline(bench.controller.wiring, bench.plant.files)
    return bench, RegisterMap(bench.plant.services["modbus"].config.map, outline)


@pytest.mark.parametrize(
    ("point", "words"),
    [
        ("L.spp: {input: 5}", "did you mean L.sp?"),
        ("AUX: {input: 1}", "overlaps PV at input 0 to 1"),
        ("AUX: {ref: 30001}", "overlaps PV"),
        ("AUX: {input: 5, quality: {input: 5}}", "overlaps AUX"),
        ("PUMP: {input: 2, bit: 3}", "overlaps the quality of PV"),
        ("L.sp: {input: 5, writable: true}", "read-only"),
        ("L.pv: {holding: 5, writable: true}", "cannot be set"),
        ("AUX: {holding: 5, writable: true}", "belongs to the plant"),
        ("L.sp: {holding: 5, cyclic: true}", "add writable"),
        ("AUX: {coil: 5}", "a bool cannot hold"),
        ("L.mode: {coil: 5}", "cannot hold 2, for cascade"),
        ("L.mode: {input: 5, codes: {atuo: 1}}", "did you mean auto?"),
        ("L.mode: {input: 5, codes: {auto: 1, manual: 1}}", "stands for auto already"),
        ("L.mode: {input: 5, on_bad: 0}", "both manual and a bad value"),
        ("L.mode: {input: 5, range: [0, 2]}", "not scaled"),
        ("AUX: {input: 5, codes: {auto: 1}}", "remove codes"),
        ("AUX: {input: 5, raw: [0, 65535], range: [0, 1]}", "65535 stands for a bad value"),
        ("AUX: {input: 5, on_bad: 70000}", "never 70000"),
        ("AUX: {input: 5, on_bad: hold}", "the word exception"),
        ("PUMP: {coil: 5, on_bad: 2}", "on or off"),
        ("AUX: {type: float32}", "exactly one address"),
    ],
)
def test_a_wrong_point_is_one_error_on_its_line(point, words):
    text = text_of(RACK, BLOCKS, service("PV: {input: 0, type: float32, quality: {input: 2, bit: 3}}", point))
    (error,) = errors_of(text)
    assert words in error.message
    assert error.line == len(text.splitlines())


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["listen: 0.0.0.0:1502"], "could set L.sp"),
        (["listen: '[::]:1502'"], "could set L.sp"),
        (["listen: 0.0.0.0:1502", "allow: [scada]"], "no IP address"),
        (["listen: 0.0.0.0:1502", "allow: [192.0.2.7/24]"], "192.0.2.7 or 192.0.2.0/24"),
        (["listen: 0.0.0.0:1502", "allow: []"], "at least 1"),
    ],
)
def test_writable_points_beyond_loopback_need_a_sound_list_of_clients(keys, words):
    (error,) = errors_of(text_of(RACK, BLOCKS, service("L.sp: {holding: 0, writable: true}", keys=keys)))
    assert words in error.message


@pytest.mark.parametrize(("keys", "words"), [("{}", "map is missing"), ("{map: {}}", "at least 1")])
def test_a_server_with_nothing_to_serve_is_an_error(keys, words):
    (error,) = errors_of(text_of(RACK, f"services: {{modbus: {keys}}}"))
    assert words in error.message


def test_a_simulation_is_moved_to_loopback_where_this_pc_may_use_it():
    def config(listen, simulated):
        keys = [f"listen: {listen}", "allow: [192.0.2.0/24]"]
        plant = plant_of(RACK, BLOCKS, service("L.sp: {holding: 0, writable: true}", keys=keys))
        found = services_for(plant.services, simulated, {})["modbus"].config
        return found.listen, found.allow is not None

    assert config("0.0.0.0:1503", False) == ("0.0.0.0:1503", True)
    assert config("0.0.0.0:1503", True) == ("127.0.0.1:1503", False)
    assert config("127.0.0.1:1503", True) == ("127.0.0.1:1503", True)


@pytest.mark.parametrize(
    ("keys", "reading", "expected"),
    [
        ("type: float32, order: CDAB", 77.5146, [0x077A, 0x429B, 192]),
        ("type: float32", (1.0, UNCERTAIN), [0x3F80, 0, 64]),
        ("type: float32", (1.0, BAD), [0x7FC0, 0, 0]),
        ("type: float32", 1e39, [0x7FC0, 0, 0]),
        ("type: float16", 70000, [0x7E00, 0]),
        ("type: int16", -2.4, [0xFFFE, 192]),
        ("type: int16", 32767.6, [0x8000, 0]),
        ("type: int16", -32768, [0x8000, 0]),
        ("type: int16, on_bad: 0x7FFF", (1.0, BAD), [0x7FFF, 0]),
        ("type: uint16", -0.4, [0, 192]),
        ("type: uint16", -1, [0xFFFF, 0]),
        ("type: int32", (1.0, BAD), [0x8000, 0, 0]),
        ("type: uint64", 2.0**64, [0xFFFF] * 4 + [0]),
        ("raw: [4000, 20000], range: [0, 100]", 101, [20160, 192]),
        ("raw: [4000, 20000], range: [0, 100]", 400, [0xFFFF, 0]),
    ],
)
def test_what_is_bad_or_does_not_fit_reads_as_a_code_with_bad_quality(keys, reading, expected):
    bench, registers = served(f"AUX: {{input: 0, {keys}, quality: {{input: {len(expected) - 1}}}}}")
    bench.scan(AUX=reading)
    assert registers.read(Table.INPUT, 0, len(expected), bench.controller.read) == expected


def test_a_word_that_has_no_code_is_bad_and_a_bit_then_gives_an_exception():
    bench, registers = served(
        "L.mode: {holding: 0, codes: {auto: 7}}", "L.actual_mode: {coil: 0, codes: {auto: 1, cascade: 0}}"
    )
    bench.scan()
    assert registers.read(Table.HOLDING, 0, 1, bench.controller.read) == [7]
    assert registers.read(Table.COIL, 0, 1, bench.controller.read) == [1]
    bench.scan({"L.mode": "manual"})
    assert registers.read(Table.HOLDING, 0, 1, bench.controller.read) == [0xFFFF]
    with pytest.raises(Declined, match="exception 4"):
        registers.read(Table.COIL, 0, 1, bench.controller.read)


def test_a_write_is_spelt_as_it_was_meant():
    _, registers = served(
        "L.sp: {holding: 0, type: float32, writable: true}",
        "L.ti: {holding: 2, raw: [0, 1000], range: [0, 100], writable: true}",
        "L.sp_ramp: {holding: 3, writable: true}",
        "PUMP: {holding: 4, bit: 2, writable: true}",
    )
    values = registers.values(Table.HOLDING, 0, [0x3DCC, 0xCCCD, 7, 2, 0b100])
    assert list(values.values()) == [0.1, "0.7s", "2/s", True]
    for address, words in ((0, [0x7F80, 0]), (2, [1001]), (3, [0xFFFF]), (4, [0b101])):
        with pytest.raises(Declined, match="exception 3"):
            registers.values(Table.HOLDING, address, words)


@pytest.mark.parametrize(
    ("cyclic", "expected"), [("false", [0, 0, 1, 1, 0, 0, 0, 0]), ("true", [1, 1, 1, 1, 1, 0, 1, 0])]
)
def test_which_writes_are_repeats(cyclic, expected):
    _, registers = served(f"PUMP: {{coil: 0, writable: true, cyclic: {cyclic}}}")
    client, writes = (
        Client("127.0.0.1"),
        [(0, 1), (1, 1), (2, 1), (12, 1), (23, 1), (24, 0), (25, 0), (26, 1)],
    )
    found = [len(client.repeats(registers.values(Table.COIL, 0, [bit]), now)) for now, bit in writes]
    assert found == expected


def test_a_client_is_slowed_to_the_stated_rate_after_a_burst():
    client = Client("127.0.0.1")
    delays = [client.delay(1, now=100.0) for _ in range(1500)]
    assert (max(delays[:499]), delays[-1]) == (0, pytest.approx(2.0))
    assert client.delay(1, now=103.0) == 0
