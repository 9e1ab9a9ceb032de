# The timer goes on asking after the trip has stopped the motor. The output does not restart.
version: 1
name: trip-behind-an-off-delay
tasks:
  main: {period: 1s}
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
      A: {coil: 0, safe: false}
blocks:
  P: {type: motor}
  t: {type: timer, kind: off-delay, when: P.out, time: 30s}
  c: {type: calc, expr: t.out and X > 5, out: A}
interlocks:
  il: {reset: auto, causes: {c: {when: Y > 5}}, outputs: {A: false}}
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
      - {at: 10s, set: {mY.in: 9}}
      - {at: 13s, set: {mY.in: 0}}
    expect:
      - {after: 12s, always: not actual(A)}
