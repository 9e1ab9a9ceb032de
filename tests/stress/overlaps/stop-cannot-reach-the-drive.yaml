# A motor without `run` still owes its stop under `restart: resume`, whatever its `calc` reads.
version: 1
name: stop-cannot-reach-the-drive
restart: resume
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
  P: {type: motor}
  c: {type: calc, expr: X if P.out else 0, out: A}
models:
  mX: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: X}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 5s, set: {P.start: true}}
      - {at: 10s, outage: {rack: 15s}}
      - {at: 11s, stop: 25s}
    expect:
      - {after: 42s, always: actual(A) == 0}
