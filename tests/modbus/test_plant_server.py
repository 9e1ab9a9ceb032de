"""`loopwright plant`, as other people's clients see it."""

import json
import re
import socket
import subprocess

import pytest

from support import free_port, need, until

PLANT = """
devices:
  rack:
    type: modbus
    link: tcp://%s
    inputs:
      TT1: {input: 0, raw: [0, 4095], range: [0, 200]}
      FT1: {holding: 10, type: float32, order: CDAB}
      RUNNING: {discrete: 3}
      LOST: {input: 1, bad: [0xFFFF]}
    outputs:
      HV1: {holding: 0, raw: [0, 4095], range: [0, 100], safe: 0}
      PUMP: {coil: 0, safe: false}
models:
  tank: {type: transfer-function, gain: 2, lags: [1s], delay: 1s, rest: {in: 20, out: 40}, ports: {in: HV1, out: TT1}}
  meter: {type: constant, value: 12.5, ports: {out: FT1}}
  contactor: {type: transfer-function, gain: 1, ports: {in: PUMP, out: RUNNING}}
"""


def serve(processes, address, *options):
    process = processes.start("plant", processes.file(PLANT % address), "--json", "--speed", 20, *options)
    return process, json.loads(process.stdout.readline())["devices"]["rack"]["link"]


def test_mbpoll_reads_and_writes_the_plant(processes):
    need("mbpoll")
    port = free_port()
    process, _ = serve(processes, f"127.0.0.1:{port}")

    def mbpoll(table, address, *values):
        command = ["mbpoll", "-1", "-0", "-p", port, "-t", table, "-r", address, "127.0.0.1", *values]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=30, check=True)
        return None if values else float(re.search(r"\[\d+\]:\s+(\S+)", done.stdout)[1])

    assert [mbpoll(3, 0), mbpoll(4, 0), mbpoll("4:float", 10), mbpoll(1, 3), mbpoll(3, 1)] == [
        819,
        819,
        12.5,
        0,
        65535,
    ]
    mbpoll(4, 0, 2457)  # 60 %, which takes the tank to 120 degC
    mbpoll(0, 0, 1)
    until(lambda: mbpoll(3, 0) == 2457)
    assert (mbpoll(0, 0), mbpoll(1, 3)) == (1, 1)
    process.terminate()
    assert process.wait(30) == 0


def test_it_listens_on_loopback_whatever_host_the_file_names(processes):
    port = free_port()
    assert serve(processes, f"rack.invalid:{port}")[1] == f"tcp://127.0.0.1:{port}"


def test_a_port_in_use_is_explained(processes, peer):
    done = processes.run("plant", processes.file(PLANT % f"127.0.0.1:{peer.port}"))
    assert done.returncode == 1
    assert "Address already in use; choose another address with --port" in done.log()


def test_illegal_and_pipelined_requests_are_answered_as_the_protocol_says(processes):
    exchanges = [
        ("01 03 0000 0001", "01 03 02 0333"),
        ("01 03 0000 0000", "01 83 03"),
        ("01 03 0000 007e", "01 83 03"),
        ("01 03 0000 0002", "01 83 02"),
        ("01 01 0001 0001", "01 81 02"),
        ("01 03 00", "01 83 03"),
        ("01 2b 0e 01 00", "01 ab 01"),
        ("01 05 0000 1234", "01 85 03"),
        ("01 06 000a 0001", "01 86 02"),
        ("01 10 0000 0001 04 0001 0002", "01 90 03"),
        ("01 10 0000 0001 02 0001", "01 10 0000 0001"),
        ("01 0f 0000 0001 01 01", "01 0f 0000 0001"),
        ("01 01 0000 0001", "01 01 01 01"),
        ("02 03 0000 0001", "02 83 0b"),
    ]
    requests, replies = (
        b"".join(
            bytes([0, n, 0, 0, 0, len(body := bytes.fromhex(text))]) + body for n, text in enumerate(side)
        )
        for side in zip(*exchanges, strict=True)
    )
    port = int(serve(processes, "127.0.0.1:502", "--port", 0)[1].rpartition(":")[2])
    with socket.create_connection(("127.0.0.1", port), timeout=30) as client, client.makefile("rb") as stream:
        client.sendall(requests)
        assert stream.read(len(replies)).hex(" ") == replies.hex(" ")
        client.sendall(b"this is not Modbus")
        with pytest.raises((ConnectionResetError, IndexError)):
            stream.read(1)[0]
