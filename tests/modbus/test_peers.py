"""Our client against libmodbus, and mbpoll against our emulators, over TCP and RTU."""

import contextlib
import ctypes.util
import json
import os
import re
import select
import subprocess
import sys
import tty

import pytest

from loopwright.core import Failure
from peers import rtu
from support import GOOD, ROOT, free_port, need, until


@pytest.fixture(params=["tcp", "rtu", "rtu+tcp"])
def libmodbus(request, tmp_path):
    need("socat")
    if ctypes.util.find_library("modbus") is None:
        pytest.skip("libmodbus is not installed")
    with contextlib.ExitStack() as stack:

        def start(*command):
            process = stack.enter_context(
                subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
            )
            stack.callback(process.kill)
            return process

        port, theirs, ours = free_port(), tmp_path / "theirs", tmp_path / "ours"
        if request.param != "tcp":
            far = (
                f"pty,rawer,link={ours}"
                if request.param == "rtu"
                else f"tcp-listen:{port},bind=127.0.0.1,nodelay"
            )
            socat = start("socat", "-d", "-d", f"pty,rawer,link={theirs}", far)
            next(line for line in socat.stdout if b"listening on" in line or b"starting data" in line)
        arguments = ("tcp", port) if request.param == "tcp" else ("rtu", theirs)
        assert (
            start(sys.executable, ROOT / "tests/libmodbus_server.py", *arguments).stdout.readline()
            == b"ready\n"
        )
        yield f"rtu://{ours}?baud=115200" if request.param == "rtu" else f"{request.param}://127.0.0.1:{port}"


async def test_our_client_uses_all_eight_functions_of_libmodbus(libmodbus, connect):
    inputs = "HI: {holding: 10}, LO: {holding: 11}, C: {coil: 1}, I: {input: 0}, D: {discrete: 0}, GONE: {input: 100}"
    outputs = "F: {holding: 10, type: float32, safe: 0}, W: {holding: 20, safe: 0}, " + ", ".join(
        f"C{n}: {{coil: {n}, safe: off}}" for n in (0, 1, 5)
    )
    driver = connect(libmodbus, f"timeout: 5s, inputs: {{{inputs}}}, outputs: {{{outputs}}}")
    values = {"F": 123456.0, "W": 7, "C0": False, "C1": True, "C5": True}
    assert await driver.write(values) == {}
    assert await driver.read_back() == values
    refused = Failure("reading input 100 (function 4): exception 2 (illegal address)")
    assert await driver.read() == [
        (0x47F1, GOOD),
        (0x2000, GOOD),
        (True, GOOD),
        (0, GOOD),
        (False, GOOD),
        refused,
    ]
    assert {key: driver.counters()[key] for key in ("timeouts", "exceptions", "reconnects")} == {
        "timeouts": 0,
        "exceptions": 1,
        "reconnects": 0,
    }


INSTRUMENTS = """
devices:
  adc: {type: analog-in, profile: waveshare-8ch, link: "%(link)s", inputs: {A: {channel: 3, range: [0, 200]}}}
  dac: {type: analog-out, profile: waveshare-8ch, link: "%(link)s", unit_id: 2, outputs: {B: {channel: 2, range: [0, 100], safe: 0}}}
  scale: {type: weightometer, profile: milltronics-bw500, link: "%(link)s", unit_id: 3, inputs: {W: {range: [0, 100]}}}
  radar: {type: level-probe, profile: vegapuls-c21, link: "%(link)s", unit_id: 4, empty: 10, full: 1, inputs: {L: {}}}
  drive:
    {type: stepper, profile: leadshine-em2rs, link: "%(link)s", unit_id: 7, outputs: {S: {range: [0, 2], steps_per_unit: 10000, speed: 5/s, safe: hold}}}
models:
  a: {type: transfer-function, gain: 2, rest: {in: 25, out: 50}, ports: {in: B, out: A}}
  w: {type: constant, value: 7.345, ports: {out: W}}
  l: {type: transfer-function, gain: 1, rest: {out: 2.5}, ports: {in: S, out: L}}
"""


def serve(processes, link):
    process = processes.start("plant", processes.file(INSTRUMENTS % {"link": link}), "--json")
    return process, json.loads(process.stdout.readline())["devices"]["adc"]["link"]


@pytest.mark.parametrize("kind", ["tcp", "rtu"])
def test_mbpoll_finds_each_instrument_at_its_makers_addresses(processes, kind):
    need("mbpoll")
    port, path = free_port(), processes.folder / "line"
    process, _ = serve(processes, f"tcp://127.0.0.1:{port}" if kind == "tcp" else f"rtu://{path}?baud=19200")
    where = ["-p", port, "127.0.0.1"] if kind == "tcp" else ["-m", "rtu", "-P", "none", path]

    def mbpoll(unit, table, address, *values, options=()):
        command = [
            "mbpoll",
            "-1",
            "-0",
            "-o",
            5,
            "-a",
            unit,
            "-t",
            table,
            "-r",
            address,
            *options,
            *where,
            *values,
        ]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=30, check=True)
        return None if values else float(re.search(r"\[\d+\]:\s+(\S+)", done.stdout)[1])

    assert [mbpoll(1, 3, 2), mbpoll(1, 4, 0x1002), mbpoll(2, 4, 1)] == [8000, 3, 8000]
    mbpoll(2, 4, 1, 16000)
    assert mbpoll(1, 3, 2) == 16000
    assert [mbpoll(3, "4:int", 1009, options=["-B"]), mbpoll(4, "3:float", 106)] == [7345, 7.5]
    mbpoll(7, 4, 0x000F, 1)
    mbpoll(7, 4, 0x6200, 1, 0, 10000, 200, 100, 100, 0, 0x10)
    until(lambda: mbpoll(7, "4:int", 0x1014, options=["-B"]) == 10000)
    assert mbpoll(4, "3:float", 106) == 6.5
    process.terminate()
    assert (process.wait(30), os.path.lexists(path)) == (0, False)


def test_our_rtu_server_answers_the_makers_frames_and_keeps_silent_where_it_must(processes):
    _, link = serve(processes, "rtu:///dev/ttyUSB0?baud=9600&parity=E")
    assert link.startswith("rtu:///dev/pts/")
    line = os.open(link.removeprefix("rtu://").partition("?")[0], os.O_RDWR | os.O_NOCTTY)
    tty.setraw(line)

    def exchange(request, size):
        os.write(line, request)
        reply = b""
        while len(reply) < size and select.select([line], [], [], 30)[0]:
            reply += os.read(line, 256)
        return reply

    # From Leadshine's manual.
    move = bytes.fromhex("07 10 62 00 00 08 10 00 01 00 00 27 10 00 00 27 10 27 10 00 00 00 10 8D 50")
    assert exchange(move, 8) == bytes.fromhex("07 10 62 00 00 08 DE 11")
    assert exchange(rtu("01 04 0002 0000"), 5) == rtu("01 84 03")
    assert exchange(rtu("01 04 ffff 0002"), 5) == rtu("01 84 02")
    assert exchange(rtu("01 11"), 5) == rtu("01 91 01")
    # Another unit's request and a broadcast get no reply, though the broadcast is carried out.
    assert exchange(rtu("09 03 0001 0001") + rtu("00 06 0001 2ee0") + rtu("02 03 0001 0001"), 7) == rtu(
        "02 03 02 2ee0"
    )
    os.write(line, rtu("02 06 0001 1f40")[:-1] + b"\0")
    assert not select.select([line], [], [], 0.5)[0]
    assert exchange(rtu("02 03 0001 0001"), 7) == rtu("02 03 02 2ee0")
    os.close(line)
