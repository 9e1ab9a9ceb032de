"""A plant that `run` controls, through a Modbus server that we did not write."""

import contextlib

from harness import connect
from loopwright.storage import store
from support import cut_power, until

TASKS = "{main: {period: 20ms}}"
# It ends among its blocks, so that a test can add one.
BARE_PLANT = """
safe_timeout: 1s
devices:
  rack:
    type: modbus
    link: %s
    timeout: 1s
    inputs:
      TT1: {input: 100, raw: [0, 10000], range: [0, 100]}
    outputs:
      HV1: {holding: 0, raw: [0, 10000], range: [0, 100], safe: 7}
      FAN: {holding: 1, safe: 2}
      PUMP: {coil: 0, safe: false}
blocks:
  TIC1: {type: pid, pv: TT1, out: HV1, sp: 60, mode: auto, action: reverse, kp: 0.5, ti: 150ms}
  fan: {type: value, value: 123, out: FAN}
  pump: {type: value, value: true, out: PUMP}
"""
_SUPERVISION = """\
  danger: {type: value, value: false}
interlocks:
  trip: {when: danger.out, bypass: 1h, outputs: {PUMP: off}}
alarms:
  warm: {when: TT1 > 20}
"""
PLANT = "\nrecords: {every: 100ms}" + BARE_PLANT + _SUPERVISION


class Site:
    def __init__(self, processes, peer):
        self.processes, self.peer, self.state = processes, peer, processes.folder / "state"
        self.text = PLANT % peer.link
        self.edit(self.text)

    def edit(self, text):
        self.processes.file(text, tasks=TASKS)

    def start(self, **options):
        self.process = self.processes.start("run", "plant.yaml", "--state", "state", **options)
        client = connect(self.process, self.state)
        assert client is not None, self.process.log()
        client.close()

    def kill(self):
        cut_power(self.process)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.process.log()

    def ask(self, do, **body):
        with contextlib.closing(connect(self.process, self.state)) as client:
            return client.ask({"do": do} | body)

    def set(self, **values):
        return self.ask("set", values={name.replace("_", "."): value for name, value in values.items()})

    def get(self, *names):
        return [one["value"] for one in self.ask("get", names=names)["signals"].values()]

    def alarms(self):
        return {one["name"] for one in self.ask("status")["alarms"] if one["active"]}

    def cli(self, *arguments):
        return self.processes.run(*arguments, "--state", "state")

    def settles_at(self, value):
        until(lambda: abs(self.peer.holding(0) - 100 * value) <= 5 and abs(self.get("TT1")[0] - value) < 0.05)

    def journal(self):
        return [f"{event.source}: {event.message}" for event in store.events(self.state, 0, float("inf"))]

    @property
    def pump(self):
        return self.peer.client.read_coils(0)[0]
