# The end of the force does not release the old manual output.
version: 1
name: force-ends-while-a-loop-waits
tasks:
  main: {period: 1s}
devices:
  io:
    type: modbus
    link: tcp://127.0.0.1:5021
    inputs:
      X: {input: 0}
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      R: {input: 0}
    outputs:
      A: {holding: 0, type: float32, range: [0, 100], safe: 0}
blocks:
  L: {type: pid, task: main, pv: X, sp: 25, action: reverse, kp: 1, ti: 10s, limits: [0, 100], mode: manual}
  c: {type: calc, expr: L.out * 1, out: A}
models:
  mX: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: X}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 2s, set: {L.out: 70}}
      - {at: 5s, power_cycle: {rack: 5s}}
      - {at: 20s, force: {A: 10}}
      - {at: 30s, force: {A: null}}
    expect:
      - {after: 6s, always: actual(A) < 11}
