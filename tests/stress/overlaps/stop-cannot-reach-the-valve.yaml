# The device is silent during a stop. The next start shuts the valve, and does not take up from it.
version: 1
name: stop-cannot-reach-the-valve
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs:
      V: {holding: 0, type: float32, range: [0, 100], safe: 0}
blocks:
  L: {type: pid, pv: LT, sp: 50, action: reverse, kp: 1, ti: 10s, out: V, mode: auto, initial: 40}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 5s, outage: {rack: 10s}}
      - {at: 6s, stop: 15s}
    expect:
      - {after: 6s, before: 20s, always: actual(V) > 30}
      - {after: 23s, always: actual(V) == 0}
