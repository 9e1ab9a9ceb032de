# The valve only repeats the order of the pump. It opens again when its own trip ends.
version: 1
name: valve-follows-a-running-pump
restart: resume
tasks:
  main: {period: 1s}
devices:
  io:
    type: modbus
    link: tcp://127.0.0.1:5021
    inputs:
      Y: {input: 1}
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      R: {input: 0}
    outputs:
      A: {coil: 0, safe: false}
      B: {coil: 1, safe: false}
blocks:
  P: {type: motor, out: A}
  v: {type: calc, expr: P.out, out: B}
interlocks:
  il: {reset: auto, causes: {c: {when: Y > 5}}, outputs: {B: false}}
models:
  mY: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 0, out: 0}, ports: {out: Y}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 2s, set: {P.start: true}}
      - {at: 5s, set: {mY.in: 9}}
      - {at: 15s, set: {mY.in: 0}}
    expect:
      - {after: 20s, always: actual(B)}
