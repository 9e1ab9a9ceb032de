# The slow block goes on asking after the trip has stopped the motor. The output does not restart.
version: 1
name: trip-behind-a-slow-calc
tasks:
  main: {period: 1s}
  slow: {period: 20s}
devices:
  io:
    type: modbus
    link: tcp://127.0.0.1:5021
    inputs:
      X: {input: 0}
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
  c: {type: calc, task: slow, expr: X if P.out else 0, out: A}
interlocks:
  il: {reset: auto, causes: {c: {when: Y > 5}}, outputs: {A: 0}}
models:
  mX: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: X}}
  mY: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 0, out: 0}, ports: {out: Y}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 5s, set: {P.start: true}}
      - {at: 25s, set: {mY.in: 9}}
      - {at: 28s, set: {mY.in: 0}}
    expect:
      - {after: 27s, always: actual(A) == 0}
