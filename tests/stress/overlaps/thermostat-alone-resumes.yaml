# An output's `restart` wins over its block's, and a block's over the plant's.
version: 1
name: thermostat-alone-resumes
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs:
      A: {coil: 0, safe: false, restart: resume}
      B: {coil: 1, safe: false}
      C: {coil: 2, safe: false, restart: commanded}
      D: {coil: 3, safe: false}
blocks:
  a: {type: on-off, pv: LT, sp: 2, action: direct, hysteresis: 1, out: A}
  b: {type: on-off, pv: LT, sp: 2, action: direct, hysteresis: 1, out: B, restart: resume}
  c: {type: on-off, pv: LT, sp: 2, action: direct, hysteresis: 1, out: C, restart: resume}
  d: {type: on-off, pv: LT, sp: 2, action: direct, hysteresis: 1, out: D}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 5s, outage: {rack: 10s}}
    expect:
      - {after: 2s, before: 5s, always: actual(A) and actual(B) and actual(C) and actual(D)}
      - {after: 22s, always: actual(A) and actual(B) and not (actual(C) or actual(D))}
