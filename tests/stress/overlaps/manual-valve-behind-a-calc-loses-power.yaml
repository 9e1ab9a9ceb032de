# The loop is in manual and cannot hear of the loss. Its valve still waits for a command.
version: 1
name: manual-valve-behind-a-calc-loses-power
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs:
      V: {holding: 0, type: float32, range: [0, 100], safe: 0}
blocks:
  L: {type: pid, pv: LT, sp: 50, action: reverse, kp: 1, ti: 10s, mode: manual, initial: 20, limits: [0, 50]}
  double: {type: calc, expr: 2 * L.out, out: V}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 5s, power_cycle: {rack: 6s}}
      - {at: 25s, reset: V}
    expect:
      - {after: 6s, before: 24s, always: actual(V) == 0}
      - {after: 27s, always: actual(V) == 40}
