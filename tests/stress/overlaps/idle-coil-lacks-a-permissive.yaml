# A permissive of the reverse coil does not stop a motor that runs forward.
version: 1
name: idle-coil-lacks-a-permissive
tasks:
  main: {period: 1s}
devices:
  io:
    type: modbus
    link: tcp://127.0.0.1:5021
    inputs:
      Y: {input: 1}
      Z: {input: 2}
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
  pm: {reset: auto, causes: {c: {when: Y > 500}}, permissives: {p: {when: Z < 5}}, outputs: {A: false, B: false}}
models:
  mY: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 0, out: 0}, ports: {out: Y}}
  mZ: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 0, out: 0}, ports: {out: Z}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 5s, set: {P.start: true}}
      - {at: 20s, set: {mZ.in: 9}}
    expect:
      - {after: 8s, always: actual(A)}
