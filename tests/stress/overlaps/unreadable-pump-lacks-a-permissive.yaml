# Under `restart: resume`, it is not written again while its permissive is missing.
version: 1
name: unreadable-pump-lacks-a-permissive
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
      A: {coil: 0, safe: false, readback: false}
blocks:
  P: {type: motor, run: X > 5, out: A}
interlocks:
  pm: {reset: auto, causes: {c: {when: Y > 500}}, permissives: {p: {when: Z < 5}}, outputs: {A: false}}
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
      - {at: 5s, set: {mZ.in: 9}}
      - {at: 10s, power_cycle: {rack: 10s}}
    expect:
      - {after: 11s, always: not actual(A)}
