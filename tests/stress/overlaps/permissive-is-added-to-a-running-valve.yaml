# The valve has moved since it was parked, so the missing permissive does not freeze it.
version: 1
name: permissive-is-added-to-a-running-valve
tasks:
  main: {period: 1s}
devices:
  io:
    type: modbus
    link: tcp://127.0.0.1:5021
    inputs:
      X: {input: 0}
      Y: {input: 1}
      Z: {input: 2}
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      R: {input: 0}
    outputs:
      A: {holding: 0, type: float32, range: [0, 100], safe: 0}
blocks:
  L: {type: pid, task: main, pv: X, sp: 25, action: reverse, kp: 1, ti: 10s, limits: [0, 100], mode: manual, out: A}
interlocks:
  il: {reset: auto, causes: {c: {when: Y > 5}}, outputs: {A: 0}}
models:
  mX: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: X}}
  mY: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 0, out: 0}, ports: {out: Y}}
  mZ: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 0, out: 0}, ports: {out: Z}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 5s, set: {mY.in: 9}}
      - {at: 8s, set: {mY.in: 0}}
      - {at: 12s, set: {mZ.in: 9}}
      - {at: 15s, set: {L.out: 50}}
      - {at: 20s, reload: {interlocks.il.permissives: {p: {when: Z < 5}}}}
      - {at: 30s, set: {L.out: 20}}
    expect:
      - {after: 33s, always: actual(A) == 20}
