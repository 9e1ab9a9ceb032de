# A restored total may be old, so the valve that it decides waits.
version: 1
name: total-after-a-restore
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
  t: {type: totaliser, in: X, per: 1s}
  c: {type: calc, expr: 50 if t.out < 400 else 0, out: A}
models:
  mX: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: X}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 2s, backup: true}
      - {at: 30s, restore: 5s}
    expect:
      - {after: 25s, always: actual(A) == 0}
