# The new block does not dose again.
version: 1
name: expired-timer-is-renamed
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
      A: {coil: 0, safe: false}
blocks:
  t: {type: timer, kind: retentive, when: X > 5, time: 10s}
  c: {type: calc, expr: not t.out, out: A}
models:
  mX: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: X}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 30s, reload: {blocks.t: null, blocks.u: {type: timer, kind: retentive, when: X > 5, time: 10s}, blocks.c.expr: not u.out}}
    expect:
      - {after: 15s, always: not actual(A)}
