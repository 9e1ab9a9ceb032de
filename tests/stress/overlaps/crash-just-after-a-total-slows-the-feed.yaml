# The step of the valve is stored with the total that caused it.
version: 1
name: crash-just-after-a-total-slows-the-feed
tasks:
  main: {period: 1s}
  fast: {period: 200ms}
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
  c: {type: calc, expr: 80 if t.out < 122 else 5, out: A}
models:
  mX: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: X}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 14s
    built_in_invariants: true
    events:
      - {at: 6.5s, crash: 3s}
    expect:
      - {after: 6.4s, always: actual(A) == 5}
