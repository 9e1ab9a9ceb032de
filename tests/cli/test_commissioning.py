"""`probe`, `run --simulate`, and faults in `hil`."""

import asyncio
import json

import pytest

from peers import Units
from support import free_port, until


async def test_probe_shows_every_type_and_order_and_only_reads(processes, scripted):
    bank = Units()
    bank.words |= {(3, 16): 0x077A, (3, 17): 0x429B}
    line = await scripted(bank.over_rtu, "rtu")
    arguments = ("probe", line.link, "--unit-id", 3, "--input", "0x10", "--timeout", "20s")
    found = json.loads((await asyncio.to_thread(processes.run, *arguments, "--json")).out)["values"]["16"]
    assert (found["hex"], found["uint16"]["BADC"], found["uint32"]["ABCD"]) == ("077A", 0x7A07, 0x077A429B)
    assert found["float32"]["CDAB"] == pytest.approx(77.5146)
    assert "77.5146" in (await asyncio.to_thread(processes.run, *arguments)).out
    assert set(bank.log) == {(3, 4, 16, 4)}


def test_probe_finds_where_a_range_ends_and_explains_a_failure(processes, peer):
    found = json.loads(processes.run("probe", peer.link, "--holding", 998, "--json").out)
    assert (list(found["values"]), list(found["refused"])) == (["998", "999"], ["1000", "1001"])
    failed = processes.run("probe", f"tcp://127.0.0.1:{free_port()}")
    assert (failed.returncode, "Connection refused" in failed.log()) == (1, True)


MIXED = """
devices:
  valve: {type: modbus, link: "%s", outputs: {HV1: {holding: 0, safe: 0}}}
  meter: {type: analog-in, link: "tcp://127.0.0.1:%d", inputs: {FT1: {channel: 1, range: [0, 100]}}}
blocks:
  flow: {type: calc, expr: FT1}
  %s
models: {pipe: {type: transfer-function, gain: 2, lags: [100ms], ports: {in: HV1, out: FT1}}}
"""
LOOP = "FIC1: {type: pid, pv: flow.out, out: HV1, sp: 60, mode: auto, action: reverse, kp: 0.2, ti: 100ms}"


@pytest.mark.parametrize(
    "writer",
    [
        LOOP,
        "v: {type: value, value: 1, out: HV1}\ninterlocks: {i: {when: previous(flow.out) > 9, outputs: {HV1: 0}}}",
    ],
)
def test_a_real_output_that_depends_on_a_simulated_signal_is_refused(processes, peer, writer):
    done = processes.run(
        "run", processes.file(MIXED % (peer.link, free_port(), writer)), "--simulate", "meter"
    )
    assert done.returncode == 1
    assert "the real output HV1 depends on the simulated FT1" in done.log()


def test_a_real_valve_can_drive_a_simulated_meter_if_that_is_allowed(processes, peer):
    path = processes.file(MIXED % (peer.link, free_port(), LOOP), tasks="{main: {period: 20ms}}")
    process = processes.start("run", path, "--simulate", "meter", "--allow-live-outputs")
    until(lambda: peer.holding(0) == 30 and "pv 60" in process.log())
    assert all(
        words in process.log()
        for words in ("meter: SIMULATED", f"valve: REAL, at {peer.link}", "SIMULATED meter; REAL valve")
    )
    assert "another runtime" in processes.run("run", path).log()
    process.terminate()
    assert (process.wait(30), peer.holding(0)) == (0, 0)


def test_simulating_every_device_opens_none(processes):
    path = processes.file(MIXED % (f"tcp://127.0.0.1:{free_port()}", free_port(), LOOP))
    done = processes.run("run", path, "--simulate", "meter", "valve", "--duration", "1s", "--json")
    assert (done.returncode, json.loads(done.out)["devices"]["valve"]["timeouts"]) == (0, 0)


@pytest.mark.parametrize(
    "link", ["tcp://127.0.0.1:1", "rtu+tcp://127.0.0.1:1", "rtu:///dev/ttyUSB0?parity=E&echo=true"]
)
def test_faults_are_injected_in_hil_on_every_kind_of_link(processes, link):
    path = processes.file(
        f"devices: {{d: {{type: analog-in, link: '{link}', timeout: 100ms, stale_after: 300ms, inputs: {{X: {{channel: 1}}}}}}}}",
        """
        models: {m: {type: constant, value: 12, ports: {out: X}}}
        scenarios:
          s:
            duration: 6s
            events:
              - {at: 0s, fault: {d: {exception: 4}}}
              - {at: 1s, fault: {d: {slow: 40ms}, X: {offset: 2}}}
              - {at: 3s, fault: {d: {silent: true}}}
              - {at: 4s, fault: {d: {}, X: {}}}
            expect:
              - {before: 1s, eventually: bad(X)}
              - {before: 3s, eventually: X == 14}
              - {after: 3s, eventually: not d.online}
              - {after: 4s, eventually: X == 12}
        """,
        tasks="{main: {period: 50ms}}",
    )
    done = processes.run("hil", path, "--scenario", "s", "--json")
    counters = json.loads(done.out)["devices"]["d"]
    assert done.returncode == 0, done.out
    assert (
        counters["exceptions"] > 0,
        counters["timeouts"] > 0,
        counters["round_trip_us"]["max"] >= 40_000,
    ) == (True, True, True)


def test_run_ignores_errors_in_the_models_and_safe_needs_only_the_devices(processes, peer):
    device = f"devices: {{d: {{type: modbus, link: '{peer.link}', outputs: {{V: {{holding: 0, safe: 7}}}}}}}}"
    done = processes.run(
        "run", processes.file(device, "models: {m: {type: not-installed}}"), "--duration", "100ms"
    )
    assert (done.returncode, "unknown type 'not-installed'" in done.log()) == (0, True)
    peer.client.write_single_register(0, 99)
    assert (
        processes.run("safe", processes.file(device, "blocks: {L: {type: pid, ti: 30}}")).returncode,
        peer.holding(0),
    ) == (0, 7)
