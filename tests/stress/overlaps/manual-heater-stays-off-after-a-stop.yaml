# A safe stop outranks a manual output, also under `restart: resume`.
version: 1
name: manual-heater-stays-off-after-a-stop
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
      A: {coil: 0, safe: false}
blocks:
  L: {type: pid, task: main, pv: X, sp: 25, action: reverse, kp: 1, ti: 10s, limits: [0, 100], mode: manual}
  t: {type: time-proportioning, in: L.out, cycle: 10s, out: A}
models:
  mX: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: X}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 2s, set: {L.out: 50}}
      - {at: 20s, stop: 5s}
    expect:
      - {after: 21s, always: not actual(A)}
