# A `calc` that counts by itself switches its output off and on. That is no command.
version: 1
name: counting-calc-frees-no-wait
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
      A: {coil: 0, safe: false}
blocks:
  n: {type: calc, expr: (previous(n.out) + 1) % 20}
  c: {type: calc, expr: n.out < 15, out: A}
models:
  mZ: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 0, out: 0}, ports: {out: Z}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 3s, power_cycle: {rack: 5s}}
    expect:
      - {after: 4s, always: not actual(A)}
