"""mbpoll, pyModbusTCP and bare sockets against the Modbus server of one running plant."""

import contextlib
import os
import re
import signal
import socket
import struct
import subprocess

import pytest
from pyModbusTCP.client import ModbusClient

from running_site import Site
from support import Peer, Processes, free_port, need, until

SERVICE = """
services:
  modbus:
    listen: %d
    allow: [127.0.0.1, 127.0.1.0/24]
    map:
      TT1: {input: 0, type: float32, quality: {input: 2}}
      FAN: {input: 3, quality: {discrete: 1}}
      TIC1.sp: {holding: 0, type: float32, writable: true}
      TIC1.mode: {holding: 2, writable: true}
      TIC1.ti: {holding: 3, raw: [0, 60000], range: [0, 60], writable: true}
      TIC1.kp: {holding: 4, type: float32}
      fan.value: {holding: 10, writable: true}
      pump.value: {coil: 0, writable: true}
      PUMP: {coil: 1}
      M.start: {coil: 10, writable: true}
      M.stop: {coil: 11, writable: true}
      trip.tripped: {discrete: 0, on_bad: true}
"""
READ_FAN = bytes.fromhex("03 000a 0001")


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    peer, processes = Peer(), Processes(tmp_path_factory.mktemp("scada"))
    peer.start()
    try:
        site = Site(processes, peer)
        site.port = free_port()
        site.text = site.text.replace("interlocks:", "  M: {type: motor}\ninterlocks:") + SERVICE % site.port
        site.edit(site.text)
        with socket.create_server(("127.0.0.1", site.port)):
            site.start()
            until(lambda: "modbus.failing" in site.alarms())
        until(lambda: "modbus.failing" not in site.alarms())
        yield site
        site.stop()
    finally:
        processes.end_all()
        peer.stop()


@pytest.fixture
def client(plant):
    master = ModbusClient("127.0.0.1", plant.port, timeout=30)
    until(lambda: master.read_input_registers(2) == [192])
    yield master
    master.close()


def words(value):
    return list(struct.unpack(">2H", struct.pack(">f", value)))


def dial(plant, source="127.0.0.1"):
    return socket.create_connection(("127.0.0.1", plant.port), 30, (source, 0))


def frame(pdu, number=1, unit=1):
    return struct.pack(">HHHB", number, 0, len(pdu) + 1, unit) + pdu


def heard(line):
    """All that comes until the server closes the connection."""
    data = b""
    with contextlib.suppress(ConnectionResetError):
        while more := line.recv(65536):
            data += more
    return data


def exchange(plant, data, source="127.0.0.1"):
    with dial(plant, source) as line:
        with contextlib.suppress(OSError):
            line.sendall(data)
            line.shutdown(socket.SHUT_WR)
        return heard(line)


def said(plant, text):
    return [line for line in plant.journal() if text in line]


def test_a_port_that_was_taken_is_alarmed_with_the_cause(plant):
    assert until(lambda: said(plant, f"cannot listen on 127.0.0.1:{plant.port}: Address already in use"))


def test_mbpoll_reads_and_writes(plant, client):
    need("mbpoll")

    def mbpoll(table, address, *values):
        options = ["-1", "-0", "-B", "-o", 10, "-p", plant.port, "-t", table, "-r", address]
        done = subprocess.run(
            ["mbpoll", *map(str, [*options, "127.0.0.1", *values])],
            capture_output=True,
            text=True,
            timeout=60,
        )
        return done.stderr if done.returncode else re.findall(r"\]:\s+(\S+)", done.stdout)

    assert mbpoll("4:float", 0, 42.1) == mbpoll(4, 2, 1, 200) == mbpoll(0, 0, 0) == []
    assert plant.get("TIC1.sp", "TIC1.mode", "TIC1.ti", "pump.value") == [42.1, "auto", 0.2, False]
    assert [mbpoll("4:float", 0), mbpoll(4, 3), mbpoll("4:float", 4)] == [["42.1"], ["200"], ["0.5"]]
    assert [mbpoll(0, 1), mbpoll(1, 0), mbpoll(3, 2)] == [["0"], ["0"], ["192"]]
    assert said(plant, "modbus@127.0.0.1: set TIC1.sp = 42.1 (was ")
    until(lambda: abs(float(mbpoll("3:float", 0)[0]) - 42.1) < 0.05)
    assert "Illegal data address" in mbpoll("4:float", 4, 9)
    assert "Illegal data value" in mbpoll("4:float", 0, 101)


def test_a_refused_write_gets_an_exception_changes_nothing_and_is_explained(plant, client):
    before = client.read_holding_registers(0, 6)
    for address, values, code, reason in (
        (0, [*words(30), 2], 3, "cannot go to cascade"),
        (0, [*words(30), 9], 3, "takes 0 (manual), 1 (auto), 2 (cascade), not 9"),
        (0, words(float("nan")), 3, "stands for a bad value"),
        (0, words(30)[:1], 2, "holding 0 failed: that is only part of TIC1.sp"),
        (1, [0, 0], 2, "holding 1 to 2 failed: that is only part of TIC1.sp"),
        (3, [500, *words(3)], 2, "TIC1.kp is read-only"),
        (10, [1, 1], 2, "holding 11 is not in the map"),
    ):
        assert (client.write_multiple_registers(address, values), client.last_except) == (False, code)
        assert until(lambda reason=reason: said(plant, reason))
    assert (client.write_single_coil(1, True), client.last_except) == (False, 2)
    assert client.read_holding_registers(0, 6) == before
    for address, count in ((1, 2), (0, 11)):
        assert (client.read_holding_registers(address, count), client.last_except) == (None, 2)
    assert exchange(plant, frame(READ_FAN, unit=2)) == frame(b"\x83\x0b", unit=2)
    assert exchange(plant, frame(b"\x2b\x0e\x01\x00")) == frame(b"\xab\x01")


def test_a_cyclic_writer_neither_fills_the_journal_nor_restarts_a_motor(plant, client):
    def cycle(address, bits, times):
        return [client.write_multiple_coils(address, bits) for _ in range(times)]

    assert all(cycle(10, [True, False], 20))
    assert plant.get("M.out") == [True]
    assert len(said(plant, "set M.start")) == 2
    assert plant.set(M_stop=True)["ok"]
    assert not any(cycle(10, [True, False], 10))
    assert plant.get("M.out") == [False]
    assert all(cycle(10, [False, False], 1) + cycle(10, [True, False], 1))
    assert plant.get("M.out") == [True]
    assert len(until(lambda: said(plant, "a repeated write starts nothing"))) == 1

    assert all(client.write_single_register(10, 77) for _ in range(5))
    assert plant.set(fan_value=5)["ok"]
    assert client.write_single_register(10, 77)
    assert plant.get("fan.value") == [77]
    replay = plant.cli("replay")
    assert replay.returncode == 0, replay.log()


def test_pipelined_requests_are_answered_in_order_and_read_what_was_just_written(plant, client):
    asked = expected = b""
    for number in range(4):
        write = frame(struct.pack(">BHH", 6, 10, 200 + number), 2 * number)
        asked += write + frame(bytes.fromhex("04 0003 0001"), 2 * number + 1)
        expected += write + frame(struct.pack(">BBH", 4, 2, 200 + number), 2 * number + 1)
    assert exchange(plant, asked) == expected


def test_only_allowed_addresses_are_served(plant, client):
    write = frame(struct.pack(">BHH", 6, 10, 31))
    assert [exchange(plant, write, "127.0.2.1") for _ in range(3)] == [b""] * 3
    assert plant.get("fan.value") != [31]
    assert exchange(plant, write, "127.0.1.9") == write
    assert said(plant, "modbus@127.0.1.9: set fan.value = 31")
    assert len(until(lambda: said(plant, "127.0.2.1: connection refused"))) == 1


def test_a_faulty_client_loses_only_its_own_connections(plant, client):
    with contextlib.ExitStack() as stack:
        crowd = [stack.enter_context(dial(plant, "127.0.1.2")) for _ in range(40)]
        assert heard(crowd[0]) == b""
        crowd[-1].sendall(b"GET / HTTP/1.1\r\n\r\n")
        crowd[-2].sendall(frame(READ_FAN) * 1000)
        assert heard(crowd[-1]) == b""
        assert len(heard(crowd[-2])) < 1000 * 11
        client.auto_open = False
        assert client.read_holding_registers(10)
    for reason in ("32 connections are open", "not Modbus TCP", "over 256 requests"):
        assert until(lambda reason=reason: said(plant, reason))


def test_a_frozen_controller_reads_bad_and_takes_no_write(plant, client):
    before = plant.get("fan.value")
    os.kill(plant.process.pid, signal.SIGSTOP)
    try:
        until(lambda: client.read_input_registers(2) == [0])
        assert client.read_input_registers(0, 4) == [0x7FC0, 0, 0, 0xFFFF]
        assert client.read_holding_registers(0, 6) == [0x7FC0, 0, 0xFFFF, 0xFFFF, 0x7FC0, 0]
        assert client.read_discrete_inputs(0, 2) == [True, False]
        assert (client.read_coils(1), client.last_except) == (None, 4)
        assert (client.write_single_register(10, 999), client.last_except) == (False, 6)
    finally:
        os.kill(plant.process.pid, signal.SIGCONT)
    until(lambda: client.read_discrete_inputs(0, 2) == [False, True])
    assert plant.get("fan.value") == before


def test_a_reload_changes_the_unit_and_the_idle_time(plant):
    plant.edit(plant.text.replace("    allow:", "    unit_id: 9\n    idle_timeout: 500ms\n    allow:"))
    try:
        with dial(plant) as old:
            assert plant.ask("reload")["applied"]
            assert heard(old) == b""
        until(lambda: said(plant, "serving unit 9"))
        assert until(lambda: exchange(plant, frame(READ_FAN, unit=9)))[6:9] == b"\x09\x03\x02"
        with dial(plant) as silent:
            silent.sendall(frame(READ_FAN, unit=9)[:-1])
            assert heard(silent) == b""
    finally:
        starts = len(said(plant, "serving unit 1"))
        plant.edit(plant.text)
        plant.ask("reload")
        until(lambda: len(said(plant, "serving unit 1")) > starts)
