import contextlib
import http.client
import json

import pytest

from support import free_port, until

PLANT = """
records: {every: 200ms}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    timeout: 2s
    inputs:
      TT1: {input: 0, type: float32, range: [0, 200], unit: degC}
      FT1: {input: 2, type: float32}
    outputs:
      HV1: {holding: 0, type: float32, range: [0, 100], unit: "%", safe: 0}
      PUMP: {coil: 0, safe: false}
blocks:
  TIC1: {type: pid, pv: TT1, out: HV1, sp: 50, mode: auto, action: reverse, kp: 0.5, ti: 1s}
  P1: {type: motor, out: PUMP}
interlocks:
  boiler:
    causes:
      hot: {when: TT1 > 190, on_bad: ignore}
      dry: {when: FT1 < 5, bypass: 30min}
    outputs: {HV1: 0}
alarms:
  low_flow: {when: FT1 < 8, priority: high, message: The flow is low}
models:
  tank: {type: transfer-function, gain: 1, lags: [1s], rest: {in: 50, out: 50}, ports: {in: HV1, out: TT1}}
  meter: {type: constant, value: 12.5, ports: {out: FT1}}
"""


class Served:
    """A plant under `hil`, with its page on a free port."""

    def __init__(self, processes):
        self.processes, self.port, self.text = processes, free_port(), PLANT
        self.address = f"http://127.0.0.1:{self.port}/"
        self.connection = lambda: http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)

    def start(self, *parts, command="hil", options=None):
        self.processes.file(self.text, *parts, tasks="{main: {period: 100ms}}")
        options = ("--web", self.port) if options is None else options
        self.process = self.processes.start(command, "plant.yaml", "--state", "state", *options)
        until(self.is_up, patience=90)
        return self

    def is_up(self):
        assert self.process.poll() is None, self.process.log()
        with contextlib.suppress(OSError):
            return self.request("/healthz").status == 200

    def request(self, path, body=None, **headers):
        """With a body it is a POST. The answer has `text`, and `json` if it is that."""
        headers = {key.replace("_", "-"): value for key, value in headers.items()}
        if body is not None:
            headers = {"Content-Type": "application/json"} | headers
        data = body if isinstance(body, bytes | None) else json.dumps(body)
        with contextlib.closing(self.connection()) as connection:
            connection.request("GET" if body is None else "POST", path, data, headers)
            answer = connection.getresponse()
            answer.text = answer.read().decode()
        answer.json = json.loads(answer.text) if "json" in answer.headers.get("content-type", "") else None
        return answer

    def command(self, do, headers=None, **keys):
        return self.request("/api/commands", {"do": do} | keys, **headers or {})

    def value(self, name):
        return self.request(f"/api/signals?name={name}").json[name]["value"]

    def user(self, verb, name, *more, password=""):
        (typed := self.processes.folder / "typed").write_text(password + "\n")
        with typed.open() as stream:
            done = self.processes.run("user", verb, name, *more, "--state", "state", stdin=stream)
        assert done.returncode == 0, done.log()
        return done.out.strip()


@pytest.fixture
def served(processes):
    return Served(processes)
