# After a crash it has its manual output, and after a stop it stays safe. It never goes to `initial`.
version: 1
name: unreadable-valve-keeps-its-manual-output
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs:
      V: {holding: 0, type: float32, range: [0, 100], safe: 0, readback: false}
blocks:
  L: {type: pid, pv: LT, sp: 50, action: reverse, kp: 1, ti: 10s, out: V, mode: manual, initial: 50}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 2s, set: {L.out: 30}}
      - {at: 6s, crash: 3s}
      - {at: 20s, stop: 3s}
    expect:
      - {after: 3s, before: 19s, always: actual(V) == 30}
      - {after: 21s, always: actual(V) == 0}
