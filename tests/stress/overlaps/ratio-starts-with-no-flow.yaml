# The controller starts while the flow is 0. When the flow returns, `initial` does not open the valve.
version: 1
name: ratio-starts-with-no-flow
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}, FT: {input: 2, type: float32}}
    outputs: {V: {holding: 0, type: float32, range: [0, 100], safe: 0}}
blocks:
  trim: {type: pid, pv: LT, sp: 50, mode: manual, initial: 2, limits: [0, 4], action: reverse, kp: 1, ti: 10s}
  blend: {type: ratio, in: FT, ratio: trim.out, out: V}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
  ft: {type: constant, value: 20, ports: {out: FT}}
scenarios:
  found:
    duration: 25s
    built_in_invariants: true
    events:
      - {at: 2s, set: {trim.out: 1}}
      - {at: 5s, stop: 5s}
      - {at: 6s, set: {ft.value: 0}}
      - {at: 15s, set: {ft.value: 20}}
    expect:
      - {after: 6s, always: actual(V) == 0}
