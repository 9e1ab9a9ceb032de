# A restored sample may be old, so the valve that it decides waits.
version: 1
name: sample-after-a-restore
tasks:
  main: {period: 1s}
devices:
  io:
    type: modbus
    link: tcp://127.0.0.1:5021
    inputs:
      X: {input: 0}
      Y: {input: 1}
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      R: {input: 0}
    outputs:
      A: {holding: 0, type: float32, range: [0, 100], safe: 0}
blocks:
  t: {type: sample-hold, in: X, when: Y > 5, out: A}
models:
  mX: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: X}}
  mY: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 0, out: 0}, ports: {out: Y}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 2s, backup: true}
      - {at: 8s, set: {mX.in: 0}}
      - {at: 10s, set: {mY.in: 9}}
      - {at: 15s, set: {mY.in: 0}}
      - {at: 30s, restore: 5s}
    expect:
      - {after: 15s, always: actual(A) == 0}
