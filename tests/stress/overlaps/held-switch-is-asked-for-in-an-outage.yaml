# It is not switched on when the device returns.
version: 1
name: held-switch-is-asked-for-in-an-outage
tasks:
  main: {period: 1s}
devices:
  io:
    type: modbus
    link: tcp://127.0.0.1:5021
    inputs:
      Z: {input: 2}
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      R: {input: 0}
    outputs:
      A: {coil: 0, safe: hold}
blocks:
  v: {type: value, value: false, out: A}
models:
  mZ: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 0, out: 0}, ports: {out: Z}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 5s, outage: {rack: 40s}}
      - {at: 12s, set: {v.value: true}}
    expect:
      - {after: 1s, always: not actual(A)}
