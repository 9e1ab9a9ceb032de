# A trip of the reverse coil does not refuse a forward start.
version: 1
name: end-limit-leaves-the-other-way-open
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
  P: {type: motor}
  d: {type: value, value: false}
  f: {type: calc, expr: P.out and not d.out, out: A}
  r: {type: calc, expr: P.out and d.out, out: B}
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
      - {at: 2s, set: {mY.in: 9}}
      - {at: 10s, set: {P.start: true}}
    expect:
      - {after: 12s, always: actual(A)}
