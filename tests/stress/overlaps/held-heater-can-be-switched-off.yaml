# A switch with `safe: hold` still obeys its thermostat after an outage.
version: 1
name: held-heater-can-be-switched-off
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
      A: {coil: 0, safe: hold, readback: false}
blocks:
  stat: {type: on-off, pv: X, sp: 18, action: direct, hysteresis: 1, out: A}
models:
  mX: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: X}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 10s, fault: {rack: {silent: true}}}
      - {at: 20s, fault: {rack: {}}}
      - {at: 25s, set: {mX.in: 5}}
    expect:
      - {after: 30s, always: not actual(A)}
