# A drive that was never started gets its stop word back after the trip.
version: 1
name: idle-drive-is-tripped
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
      A: {holding: 0, type: float32, range: [0, 100], safe: 0}
blocks:
  P: {type: motor}
  c: {type: calc, expr: 15 if P.out else 6, out: A}
interlocks:
  il: {reset: auto, causes: {c: {when: Y > 5}}, outputs: {A: 0}}
models:
  mY: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 0, out: 0}, ports: {out: Y}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 5s, set: {mY.in: 9}}
      - {at: 10s, set: {mY.in: 0}}
    expect:
      - {after: 15s, always: actual(A) == 6}
