# The new block does not go to `initial`.
version: 1
name: manual-loop-is-renamed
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
  L: {type: pid, task: main, pv: X, sp: 25, action: reverse, kp: 1, ti: 10s, limits: [0, 100], mode: manual, initial: 50}
  t: {type: time-proportioning, in: L.out, cycle: 10s, out: A}
models:
  mX: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: X}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 2s, set: {L.out: 0}}
      - {at: 30s, reload: {blocks.L: null, blocks.M: {type: pid, task: main, pv: X, sp: 25, action: reverse, kp: 1, ti: 10s, limits: [0, 100], mode: manual, initial: 50}, blocks.t.in: M.out}}
    expect:
      - {after: 5s, always: not actual(A)}
