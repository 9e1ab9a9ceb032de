"""Our driver against pyModbusTCP, and against scripted servers that misbehave."""

import math

import pytest

from loopwright.core import DeviceError, Failure
from support import BAD, GOOD, free_port

# Written out by hand from IEEE 754 and two's complement.
ON_THE_WIRE = [
    ("uint16", "ABCD", 0x1234, "1234"),
    ("uint16", "BADC", 0x1234, "3412"),
    ("int16", "ABCD", -2, "fffe"),
    ("int16", "DCBA", -2, "feff"),
    ("uint32", "ABCD", 0xF1020304, "f102 0304"),
    ("uint32", "CDAB", 0xF1020304, "0304 f102"),
    ("int32", "BADC", -0x01020304, "fdfe fcfc"),
    ("int32", "DCBA", 0x01020304, "0403 0201"),
    ("uint64", "ABCD", 0x0001020304050607, "0001 0203 0405 0607"),
    ("uint64", "CDAB", 0x0001020304050607, "0607 0405 0203 0001"),
    ("int64", "BADC", 0x0001020304050607, "0100 0302 0504 0706"),
    ("int64", "DCBA", -2, "feff ffff ffff ffff"),
    ("float16", "ABCD", -2.5, "c100"),
    ("float32", "ABCD", 123456.0, "47f1 2000"),
    ("float32", "CDAB", 77.51460266113281, "077a 429b"),
    ("float32", "BADC", 123456.0, "f147 0020"),
    ("float32", "DCBA", 123456.0, "0020 f147"),
    ("float64", "ABCD", math.pi, "4009 21fb 5444 2d18"),
    ("float64", "CDAB", math.pi, "2d18 5444 21fb 4009"),
    ("float64", "BADC", math.pi, "0940 fb21 4454 182d"),
    ("float64", "DCBA", math.pi, "182d 4454 fb21 0940"),
]


async def test_every_type_and_order_is_read_and_written_as_the_bytes_say(peer, connect):
    for kind, order, value, wire in ON_THE_WIRE:
        words = [int(word, 16) for word in wire.split()]
        tag = f"type: {kind}, order: {order}"
        driver = connect(
            peer.link, f"inputs: {{I: {{input: 7, {tag}}}}}, outputs: {{O: {{holding: 20, safe: 0, {tag}}}}}"
        )
        peer.client.write_multiple_registers(207, words)
        assert await driver.read() == [(value, GOOD)], (kind, order)
        assert await driver.write({"O": value}) == {}
        assert peer.client.read_holding_registers(20, len(words)) == words, (kind, order)
        assert await driver.read_back() == {"O": value}


async def test_all_four_tables_and_both_notations(peer, connect):
    peer.client.write_single_register(5, 0b100)
    peer.client.write_single_register(205, 22)
    peer.client.write_multiple_coils(4, [False, True])
    peer.client.write_multiple_coils(204, [True, False])
    tags = [
        "holding: 5",
        "ref: 40006",
        "ref: 400006",
        "input: 5",
        "ref: 30006",
        "coil: 4",
        "coil: 5",
        "discrete: 4",
        "ref: 10006",
        "holding: 5, bit: 2",
        "holding: 5, bit: 1",
        "holding: 5, type: bool",
    ]
    driver = connect(
        peer.link, "inputs: {" + ", ".join(f"T{n}: {{{tag}}}" for n, tag in enumerate(tags)) + "}"
    )
    assert [value for value, _ in await driver.read()] == [
        4,
        4,
        4,
        22,
        22,
        False,
        True,
        True,
        False,
        True,
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("tag", "cases"),
    [
        (
            "raw: [4000, 20000], range: [0, 100]",
            {12000: 50, 3600: -2.5, 3599: None, 0: None, 21000: 106.25, 21001: None},
        ),
        ("raw: [1000, 0], range: [-5, 5], valid: [0, 2000]", {250: 2.5, 2000: -15, 2001: None}),
        ("type: int16, bad: [0x8000, 32767]", {0x8000: None, 0x7FFF: None, 0x8001: -32767}),
        ("bad: [-1]", {0xFFFF: None, 0xFFFE: 65534}),
        ("type: float16", {0x7E00: None, 0x7C00: None, 0x3C00: 1}),
    ],
)
async def test_scaling_and_bad_values(peer, connect, tag, cases):
    driver = connect(peer.link, f"inputs: {{I: {{holding: 9, {tag}}}}}")
    for word, expected in cases.items():
        peer.client.write_single_register(9, word)
        ((value, quality),) = await driver.read()
        assert (None if quality is BAD else value) == expected, word


@pytest.mark.parametrize(
    ("tag", "cases"),
    [
        ("raw: [0, 4095], range: [0, 100]", {50.01: 2048, 49.99: 2047, -3: 0, 1e9: 4095}),
        ("type: uint16", {-1: 0, 70000: 65535}),
        ("type: int16", {-1: 0xFFFF, -40000: 0x8000, 40000: 0x7FFF}),
    ],
)
async def test_an_output_is_rounded_and_limited_and_never_wraps(peer, connect, tag, cases):
    driver = connect(peer.link, f"outputs: {{O: {{holding: 9, safe: 0, {tag}}}}}")
    for value, word in cases.items():
        await driver.write({"O": value})
        assert peer.holding(9) == word


async def test_writing_bits_leaves_the_rest_of_the_register_alone(peer, connect):
    peer.client.write_single_register(9, 0x8001)
    outputs = "A: {holding: 9, bit: 0, safe: off}, B: {holding: 9, bit: 4, safe: off}, C: {coil: 1, safe: off}, D: {coil: 2, safe: off}"
    await connect(peer.link, f"outputs: {{{outputs}}}").write({"A": False, "B": True, "C": True, "D": False})
    assert (peer.holding(9), peer.client.read_coils(0, 3)) == (0x8010, [False, True, False])


async def test_one_wrong_address_costs_only_its_own_tag(peer, connect):
    tags = ", ".join(f"%(name)s{n}: {{holding: {n}%(safe)s}}" for n in range(997, 1001))
    inputs, outputs = tags % {"name": "I", "safe": ""}, tags % {"name": "O", "safe": ", safe: 0"}
    driver = connect(peer.link, f"inputs: {{{inputs}}}, outputs: {{{outputs}}}")
    failures = await driver.write({f"O{n}": n for n in range(997, 1001)})
    assert failures == {"O1000": Failure("writing holding 1000 (function 6): exception 2 (illegal address)")}
    refused = Failure("reading holding 1000 (function 3): exception 2 (illegal address)")
    for _ in range(2):
        assert await driver.read() == [(997, GOOD), (998, GOOD), (999, GOOD), refused]
    assert await driver.read_back() == {"O997": 997, "O998": 998, "O999": 999}


def frame(request, pdu, transaction=None, unit=None):
    pdu = bytes.fromhex(pdu) if isinstance(pdu, str) else pdu
    return (transaction or request[:2]) + b"\0\0\0" + bytes([len(pdu) + 1, unit or request[6]]) + pdu


def obliging(request):
    size = 2 * request[11]
    return frame(request, request[7:12] if request[7] > 4 else bytes([request[7], size]) + bytes(size))


@pytest.mark.parametrize(
    ("keys", "reads"),
    [
        ("max_gap: 0", ["0000 0003", "0005 0001"]),
        ("max_gap: 2", ["0000 0006"]),
        ("max_registers: 2", ["0000 0001", "0001 0002", "0005 0001"]),
    ],
)
async def test_reads_are_merged_within_the_limits_and_no_value_is_split(scripted, connect, keys, reads):
    server = await scripted(obliging)
    await connect(
        server.link, keys + ", inputs: {C: {input: 5}, A: {input: 0}, B: {input: 1, type: float32}}"
    ).read()
    assert server.requests == [bytes.fromhex("04" + read) for read in reads]


@pytest.mark.parametrize(
    ("function", "codes"), [("auto", [5, 16, 6]), ("single", [5, 6, 6, 6]), ("multiple", [15, 16, 16])]
)
async def test_the_write_function_can_be_chosen(scripted, connect, function, codes):
    server = await scripted(obliging)
    tags = "A: {holding: 0, safe: 0}, B: {holding: 1, safe: 0}, C: {holding: 3, safe: 0}, D: {coil: 0, safe: off}"
    await connect(server.link, f"write_function: {function}, max_gap: 9, outputs: {{{tags}}}").write(
        dict.fromkeys("ABCD", 1)
    )
    assert [request[0] for request in server.requests] == codes


WRONG = {
    "too few registers": lambda request: frame(request, "03 02 0007"),
    "a byte count that lies": lambda request: frame(request, "03 04 0007"),
    "trailing bytes": lambda request: frame(request, "03 04 0007 0007 00"),
    "another function": lambda request: frame(request, "04 04 0007 0007"),
    "another unit": lambda request: frame(request, "03 04 0007 0007", unit=9),
    "transaction 0": lambda request: frame(request, "03 04 0007 0007", transaction=b"\0\0"),
    "half a frame": lambda request: frame(request, "03 04 0007 0007")[:9],
    "another protocol": lambda request: b"HTTP/1.1 400 Bad Request\r\n\r\n",
    "a silent gateway target": lambda request: frame(request, "83 0b"),
    "silence": lambda request: b"",
    "a closed socket": lambda request: None,
}


@pytest.mark.parametrize("fault", WRONG)
async def test_a_wrong_reply_is_never_taken_for_data_and_the_next_read_works(scripted, connect, fault):
    server = await scripted(WRONG[fault])
    driver = connect(server.link, "timeout: 200ms, inputs: {I: {holding: 3, type: uint32}}")
    with pytest.raises(DeviceError, match=r"unit 1, reading holding 3 to 4 \(function 3\)"):
        await driver.read()
    assert len(server.requests) == 1
    server.reply = lambda request: frame(request, "03 04 0000 002a")
    assert await driver.read() == [(42, GOOD)]


async def test_a_late_reply_is_not_taken_as_the_answer_to_the_next_request(scripted, connect):
    late = []
    server = await scripted(lambda request: late.append(frame(request, "03 02 0001")) or b"")
    driver = connect(server.link, "timeout: 200ms, inputs: {I: {holding: 0}}")
    with pytest.raises(DeviceError, match="no reply"):
        await driver.read()
    server.reply = lambda request: late[0] + frame(request, "03 02 0002")
    assert await driver.read() == [(2, GOOD)]
    assert len(server.writers) == 1


async def test_a_write_echo_with_another_value_is_no_success(scripted, connect):
    server = await scripted(lambda request: frame(request, "06 0000 0063"))
    with pytest.raises(DeviceError, match="does not fit"):
        await connect(server.link, "outputs: {O: {holding: 0, safe: 0}}").write({"O": 1})


async def test_a_connection_that_stays_silent_is_replaced(scripted, connect):
    server = await scripted(lambda request: obliging(request) if len(server.writers) > 1 else b"")
    driver = connect(server.link, "timeout: 200ms, inputs: {I: {holding: 0}}")
    for _ in range(2):
        with pytest.raises(DeviceError):
            await driver.read()
    assert await driver.read() == [(0, GOOD)]
    assert driver.interrupted


async def test_devices_on_one_link_share_its_connection(scripted, connect):
    server = await scripted(obliging)
    for unit in (1, 2):
        await connect(server.link, f"unit_id: {unit}, inputs: {{I: {{holding: 0}}}}").read()
    assert (len(server.requests), len(server.writers)) == (2, 1)


async def test_a_refused_connection_names_the_address(connect):
    link = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(DeviceError, match=f"{link}.*Connection refused"):
        await connect(link, "inputs: {I: {holding: 0}}").read()
