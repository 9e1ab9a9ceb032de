# The thermostat counts `min_off` from the trip, though a `calc` lies between it and the tag.
version: 1
name: compressor-behind-a-calc-rests
restart: resume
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
      A: {coil: 0, safe: false}
blocks:
  stat: {type: on-off, pv: X, sp: 18, action: direct, hysteresis: 1, min_off: 20s}
  c: {type: calc, expr: stat.out and Z < 5, out: A}
interlocks:
  il: {reset: auto, causes: {c: {when: Y > 5}}, outputs: {A: false}}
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
      - {at: 30s, set: {mY.in: 9}}
      - {at: 33s, set: {mY.in: 0}}
    expect:
      - {after: 32s, before: 50s, always: not actual(A)}
