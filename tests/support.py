"""What the tests share: plant files from text, a scan driven by hand, real peers and real processes."""

import contextlib
import csv
import functools
import json
import math
import os
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from collections import deque
from pathlib import Path

import numpy as np
import pytest
from pyModbusTCP.client import ModbusClient

from forked import Forked
from harness import LOOPWRIGHT, children, free_port
from loopwright.core import Quality, Refused
from loopwright.engine import Simulation
from loopwright.engine.continuity.handover import Handover
from loopwright.engine.continuity.memory import Memory
from loopwright.engine.continuity.take_over import Past, take_over
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Set
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Sample
from loopwright.plantfile import Plant, PlantFileError
from loopwright.plantfile.document import parse
from loopwright.plantfile.problems import Findings

ROOT = Path(__file__).parents[1]
GOOD, UNCERTAIN, BAD = Quality
RACK = """
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      PV: {input: 0, type: float64}
      PV2: {input: 4, type: float64}
      AUX: {input: 8, type: float64}
    outputs:
      OUT: {holding: 0, type: float64, range: [0, 100], safe: 5}
      PUMP: {coil: 0, safe: false}
"""


def text_of(*parts, tasks="{main: {period: 1s}}"):
    return (
        f"version: 1\nname: test\ntasks: {tasks}\n"
        + "\n".join(textwrap.dedent(part).strip("\n") for part in parts)
        + "\n"
    )


def plant_of(*parts, types=None, **header):
    return Plant(text_of(*parts, **header), "test.yaml", types)


@functools.cache
def _parsed(text):
    """YAML is slow to parse, and many tests load one text again and again."""
    document = parse(text, findings := Findings("test.yaml"))
    findings.raise_errors()
    return document


def errors_of(text):
    with pytest.raises(PlantFileError) as caught:
        Plant(text, "test.yaml")
    return [problem for problem in caught.value.problems if problem.severity == "error"]


def flow(keys):
    """A mapping as one line of YAML. A key given as None is left out."""

    def given(keys):
        if not isinstance(keys, dict):
            return keys
        return {key: given(value) for key, value in keys.items() if value is not None}

    return json.dumps(given(keys))


def pid(**keys):
    return flow(
        {
            "type": "pid",
            "pv": "PV",
            "out": "OUT",
            "sp": 50,
            "mode": "auto",
            "action": "reverse",
            "kp": 2,
            "ti": "10s",
        }
        | keys
    )


def record(plant, scenario, *names):
    """The columns of a simulation, time first."""
    simulation = Simulation(plant, scenario)
    rows = [[now, *(simulation.signals[name].value for name in names)] for now in simulation]
    return [list(column) for column in zip(*rows, strict=True)]


class Bench:
    """Drives the scan of a plant that uses RACK, one instant at a time."""

    def __init__(self, *parts, found=40.0, inputs=None, **keys):
        self._load(parts, keys)
        self.inputs = {"PV": 50.0, "PV2": 50.0, "AUX": 0.0} | (inputs or {})
        self.events, self.slot = [], -1
        reports = [OutputReport("OUT", GOOD, found), OutputReport("PUMP", GOOD, False)]
        self.controller.start([self.sample(reports)])

    @classmethod
    def unstarted(cls, *parts):
        bench = cls(*parts)
        bench._load(parts, {})
        return bench

    def _load(self, parts, keys):
        self.parts, self.keys = parts or self.parts, keys
        header = {key: keys[key] for key in keys.keys() - {"rack", "types"}}
        text = text_of(keys.get("rack", RACK), *self.parts, **header)
        self.plant = Plant(text, "test.yaml", keys.get("types"), document=_parsed(text))
        self.controller = Controller(self.plant)
        self.memory = Memory(self.controller)

    def reload(self, *parts, reports=(), **keys):
        """Hand over to a controller of these sections. Raises Refused."""
        old, before, now_ns = (
            self.memory,
            dict(vars(self)),
            round(self.slot * self.plant.fastest_period * 1e9),
        )
        self._load(parts, self.keys | keys)
        handover = Handover(old, self.memory)
        try:
            handover.check()
        except Refused:
            vars(self).update(before)
            raise
        handover.carry_out(now_ns, [] if "rack" in handover.same_devices else [self.sample(reports)])
        self.slot = self.controller.slots[self.controller.fastest]
        return handover

    def restart(self, *parts, found=None, age=1.0, left_safe=False, doubt=None, reason="restart", **keys):
        """Start again from what the store would have. By default the device has held its outputs."""
        records = json.loads(json.dumps({name: self.memory.record(name) for name in self.memory.names}))
        held = {"OUT": 5.0, "PUMP": False} if left_safe else self.written
        self._load(parts, self.keys | keys)
        reports = [OutputReport(tag, GOOD, (held | (found or {}))[tag]) for tag in self.controller.outputs]
        self.events, self.slot = [], -1
        take_over(
            self.memory,
            [self.sample(reports)],
            Past(records, dict.fromkeys(records, age), left_safe, doubt, reason),
        )

    def sample(self, reports=()):
        readings = [one if isinstance(one, tuple) else (float(one), GOOD) for one in self.inputs.values()]
        return Sample("rack", readings, reports)

    def scan(self, *commands, times=1, skip=0, reports=(), **inputs):
        """Gives the replies. A mapping stands for a Set."""
        self.inputs |= inputs
        commands = [Set(one) if isinstance(one, dict) else one for one in commands]
        replies = []
        for _ in range(times):
            self.slot += 1 + skip
            for name, task in self.plant.tasks.items():
                ratio = round(task.period / self.plant.fastest_period)
                if self.slot % ratio == 0:
                    outcome = self.controller.scan(name, self.slot // ratio, [self.sample(reports)], commands)
                    self.events += outcome.events
                    replies += outcome.replies
                    commands, reports = (), ()
        return replies

    def __getitem__(self, name):
        return self.controller.read(name)[0]

    def quality(self, name):
        return self.controller.read(name)[1]

    @property
    def written(self):
        out, pump = self.controller.demand("rack").values
        return {"OUT": out, "PUMP": pump}

    def said(self, words):
        return [event for event in self.events if words in event.message]


def loop_keys(law, **keys):
    return {"type": law, "pv": "PV", "out": "OUT", "sp": 50, "mode": "auto"} | keys


class Process:
    """gain exp(-delay s) / (lag s + 1) at a period of 1 s, about an input of 40 and an output of 50."""

    def __init__(self, gain=2.0, lag=20.0, delay=3):
        self.gain, self.pole = gain, math.exp(-1 / lag)
        self.on_the_way, self.state = deque([0.0] * delay), 0.0

    def step(self, applied):
        self.on_the_way.append(applied - 40)
        self.state = self.pole * self.state + self.gain * (1 - self.pole) * self.on_the_way.popleft()
        return 50 + self.state


class ClosedLoop(Bench):
    """A Bench whose PV answers OUT through a Process, plus `load`."""

    def __init__(self, blocks, *parts, process=None, **keys):
        super().__init__(f"blocks: {flow(blocks)}", *parts, **keys)
        self.process, self.pv, self.load = process or Process(), 50.0, 0.0

    def run(self, scans, *commands, **inputs):
        """Gives the measurement and the output of each scan. The commands must not be refused."""
        return np.array([self.step(*commands * (n == 0), **inputs) for n in range(scans)]).T

    def step(self, *commands, **inputs):
        pv = self.pv + self.load
        assert not any(self.scan(*commands, **{"PV": pv} | inputs)), self.events[-1]
        assert not self.controller.faulted, self.events
        self.pv = self.process.step(out := self.written["OUT"])
        return pv, out


def through(keys, inputs, port="out", skip=0):
    """The results of a block B that reads PV, which starts at the first of these inputs."""
    bench = Bench(f"blocks: {{B: {flow(keys)}}}", inputs={"PV": inputs[0]})
    results = []
    for index, value in enumerate(inputs):
        bench.scan(PV=value, skip=skip * (index > 0))
        results.append(None if bench.quality(f"B.{port}") is BAD else bench[f"B.{port}"])
    return results


def refusal(blocks, *parts):
    """The one error that these blocks give."""
    (error,) = errors_of(text_of(RACK, f"blocks: {flow(blocks)}", *parts))
    return error.message


def need(program):
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not installed")


def until(condition, patience=30.0):
    """Wait for something that another process does. The limit only ends a test that has failed."""
    deadline, pause = time.monotonic() + patience, 0.005
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(pause := min(1.2 * pause, 0.04))
    return result


def is_alive(pid):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def cut_power(process):
    """Kill a run and its children at once. It returns when none of them can still touch a file."""
    family = children(process.pid)
    for pid in (process.pid, *family):
        os.kill(pid, signal.SIGKILL)
    process.wait()
    until(lambda: not any(map(is_alive, family)))


def read_csv(path):
    text = Path(path).read_text() if Path(path).exists() else ""
    return list(csv.DictReader(text[: text.rfind("\n") + 1].splitlines()))


class Peer:
    """A pyModbusTCP server in a process of its own, which can be killed as a device can."""

    def __init__(self):
        self.port = free_port()
        self.link = f"tcp://127.0.0.1:{self.port}"
        self.client = ModbusClient("127.0.0.1", self.port, timeout=10)

    def start(self, holding=()):
        script = Path(__file__).with_name("peer_server.py")
        self.process = subprocess.Popen(
            [sys.executable, script, str(self.port), *map(str, holding)], stdout=subprocess.PIPE
        )
        assert self.process.stdout.readline() == b"ready\n"

    def stop(self):
        self.client.close()
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()

    def holding(self, address):
        return self.client.read_holding_registers(address)[0]


class Processes:
    """Runs the `loopwright` command as a user does. With any option of `Popen`, it starts from cold."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def file(self, *parts, **header):
        path = self.folder / "plant.yaml"
        path.write_text(text_of(*parts, **header), encoding="utf-8")
        return path

    def start(self, *arguments, **options):
        log = self.folder / f"stderr-{len(self.started)}.txt"
        if options:
            with log.open("w") as stream:
                usual = {"cwd": self.folder, "stdout": subprocess.PIPE, "stderr": stream, "text": True}
                process = subprocess.Popen([*LOOPWRIGHT, *map(str, arguments)], **usual | options)
        else:
            process = Forked(list(map(str, arguments)), self.folder, log)
        process.log = log.read_text
        self.started.append(process)
        return process

    def run(self, *arguments, **options):
        process = self.start(*arguments, **options)
        process.out = process.communicate(timeout=100)[0]
        assert "Traceback" not in process.log()
        return process

    def end_all(self):
        for process in self.started:
            process.kill()
            process.wait()
            process.stdout.close()
