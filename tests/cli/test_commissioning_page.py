"""docs/commissioning.md, as its page has it, with `plant` standing in for the hardware."""

import json
import re
import shlex
import signal
import tempfile

import pytest
from pyModbusTCP.client import ModbusClient
from typer.testing import CliRunner

from loopwright.cli.app import app
from support import ROOT, free_port, until

PAGE = (ROOT / "docs/commissioning.md").read_text(encoding="utf-8")
SAFE, EXPIRED = 4000, 2  # 4 mA, and the state of the generic profile's watchdog


class Rehearsal:
    def __init__(self, processes):
        self.processes, ports = processes, set()
        while len(ports) < 3:
            ports.add(free_port())
        self.ports = dict(zip(("5020", "5021", "8080"), ports, strict=True))
        page = re.sub("|".join(self.ports), lambda match: str(self.ports[match[0]]), PAGE)
        (text,) = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
        (processes.folder / "tank.yaml").write_text(text, encoding="utf-8")
        self.steps = [
            [shlex.split(line, comments=True)[1:] for line in block.splitlines()]
            for block in re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
        ]

    def do(self, *arguments):
        """A command that needs no process of its own."""
        done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    def get(self, name):
        return json.loads(self.do("get", name, "--json"))[name]["value"]

    def serve(self):
        plant = self.processes.start("plant", "tank.yaml")
        assert plant.stdout.readline().startswith("Serving"), plant.log()
        return plant

    def start(self):
        running = self.processes.start(*self.steps[2][1])
        until(lambda: "running tank" in running.log() and CliRunner().invoke(app, "status").exit_code == 0)
        return running

    def register(self, address=0):
        """Of the D/A, by another's client. None while an expired watchdog refuses it."""
        client = ModbusClient("127.0.0.1", self.ports["5021"], timeout=10, auto_close=True)
        return (client.read_holding_registers(address) or [None])[0]


@pytest.fixture
def rehearsal(processes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))  # where other tests' simulations are not found
    return Rehearsal(processes)


def test_at_the_desk(rehearsal):
    check, sim, hil = rehearsal.steps[0]
    assert "warning" not in rehearsal.do(*check)
    assert "scenario broken-wire: passed" in rehearsal.do(*sim)
    assert "scenario broken-wire: passed" in rehearsal.processes.run(*hil).out


def test_from_the_first_reading_to_a_loop_in_automatic(rehearsal):
    _, (probe, inputs_only), (safe, _), operations = rehearsal.steps
    rehearsal.serve()
    assert re.search(r"uint16 +5600 ", rehearsal.do(*probe))
    assert "pv 20 degC" in rehearsal.processes.run(*inputs_only).log()
    assert rehearsal.register(100) == 0, "the real watchdog was armed"
    assert re.search(r"HV1 +0 +written", rehearsal.do(*safe))
    rehearsal.start()
    assert (rehearsal.get("TIC1.mode"), rehearsal.register()) == ("manual", SAFE)

    *moves, automatic, status = operations
    for command, percent in zip(moves, (25, 25, 0, 0, 0, 20), strict=True):
        rehearsal.do(*command)
        assert rehearsal.get("HV1") == percent, command
        until(lambda percent=percent: rehearsal.register() == SAFE + 160 * percent)
    rehearsal.do(*automatic)
    until(lambda: rehearsal.register() > SAFE + 160 * 20)
    assert re.search(r"TIC1 +auto +auto", rehearsal.do(*status))


def test_breaking_it(rehearsal):
    plant = rehearsal.serve()
    running = rehearsal.start()
    rehearsal.do("set", "TIC1.mode", "auto")
    until(lambda: rehearsal.register() > SAFE)
    running.send_signal(signal.SIGINT)
    assert (running.wait(30), rehearsal.register()) == (0, SAFE)

    running = rehearsal.start()
    assert rehearsal.get("TIC1.mode") == "manual"
    rehearsal.do("set", "TIC1.out", 30)
    until(lambda: rehearsal.register() == SAFE + 160 * 30)
    running.kill()
    until(lambda: rehearsal.register(102) == EXPIRED)

    running = rehearsal.start()
    assert rehearsal.get("HV1") == 0
    plant.kill()
    until(lambda: "adc.down" in running.log() and rehearsal.get("overheat.tripped"))
    until(lambda: "dac.down" in running.log())
