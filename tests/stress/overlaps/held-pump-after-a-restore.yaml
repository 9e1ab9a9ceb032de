# A motor that waits after a restore is switched off, though its tag has `safe: hold`.
version: 1
name: held-pump-after-a-restore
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
      A: {coil: 0, safe: hold}
blocks:
  P: {type: motor, run: X > 5, out: A}
models:
  mX: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: X}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 10s, restore: 5s}
      - {at: 25s, set: {mX.in: 0}}
    expect:
      - {after: 30s, always: not actual(A)}
      - {after: 30s, always: not (actual(A) and P.state == "stopped")}
