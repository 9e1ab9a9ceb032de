# The new block starts from zero, and does not open the valve again.
version: 1
name: total-is-renamed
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
  c: {type: calc, expr: 50 if t.out < 200 else 0, out: A}
models:
  mX: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: X}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 30s, reload: {blocks.t: null, blocks.u: {type: totaliser, in: X, per: 1s}, blocks.c.expr: 50 if u.out < 200 else 0}}
    expect:
      - {after: 15s, always: actual(A) == 0}
