"""A scenario in virtual time, with each signal kept at each instant."""

from loopwright.engine import Simulation
from loopwright.plantfile import Plant
from support import BAD, flow, text_of

PUMP_AND_VALVE = """
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      LT: {input: 0, type: float32}
    outputs:
      V: {holding: 0, type: float32, range: [0, 100], safe: 5}
      PUMP: {coil: 0, safe: false}
blocks:
  P: {type: motor, out: PUMP}
  L: {type: pid, pv: LT, out: V, sp: 50, mode: manual, action: reverse, kp: 2, ti: 10s}
models:
  tank: {type: transfer-function, gain: 1, lags: [5s], ports: {in: V, out: LT}}
"""
RUNNING = "{at: 1s, set: {L.out: 40, P.start: true}}"


def scenario_text(*events, plant=PUMP_AND_VALVE, more="", duration="20s", **keys):
    """The scenario is called `s`. Each event is a line of YAML."""
    rest = "".join(f", {key}: {flow(value)}" for key, value in keys.items())
    return text_of(
        plant, more, f"scenarios: {{s: {{duration: {duration}, events: [{', '.join(events)}]{rest}}}}}"
    )


class Run:
    """`run["actual(V)"][7]` is that signal at 7 s, or None if it is bad. The scan is 1 s."""

    def __init__(self, *events, file="test.yaml", side=None, watch=(), **keys):
        simulation = Simulation(Plant(scenario_text(*events, **keys), str(file)), "s", side)
        actual = (f"actual({tag})" for tag in simulation.wiring.actual)
        signals = {name: simulation.wiring.signal(name) for name in (*simulation.signals, *actual, *watch)}
        self._rows = [
            {name: None if one.quality is BAD else one.value for name, one in signals.items()}
            for _ in simulation
        ]
        self.verdict = simulation.finish()
        self.failures = {one.name: one.detail for one in self.verdict.checks if one.status != "passed"}

    def __getitem__(self, name):
        return [row[name] for row in self._rows]

    def changes(self, name):
        """Each value that it takes, under the second at which it first has it."""
        values = self[name]
        return {at: one for at, one in enumerate(values) if at == 0 or one != values[at - 1]}

    def said(self, words):
        """The times at which the journal has these words."""
        return [one.time for one in self.verdict.events if words in f"{one.source}: {one.message}"]
