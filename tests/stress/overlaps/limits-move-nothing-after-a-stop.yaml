# A stop leaves the valve shut, below its loop's limits. It stays shut until the loop is commanded.
version: 1
name: limits-move-nothing-after-a-stop
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs:
      V: {holding: 0, type: float32, range: [0, 100], safe: 0}
blocks:
  L: {type: pid, pv: LT, sp: 50, action: reverse, kp: 1, ti: 10s, out: V, mode: auto, limits: [20, 80]}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 5s, stop: 5s}
      - {at: 25s, set: {L.out: 30}}
    expect:
      - {after: 6s, before: 24s, always: actual(V) == 0}
      - {after: 27s, always: actual(V) == 30}
