# A block's `restart: commanded` wins over the plant's `resume`.
version: 1
name: one-motor-waits-in-a-plant-that-resumes
restart: resume
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs:
      PUMP: {coil: 0, safe: false}
      FAN: {coil: 1, safe: false}
blocks:
  P1: {type: motor, out: PUMP, run: LT > 2, restart: commanded}
  F1: {type: motor, out: FAN, run: LT > 2}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 5s, stop: 5s}
      - {at: 20s, set: {P1.start: true}}
    expect:
      - {after: 14s, before: 19s, always: actual(FAN) and not actual(PUMP)}
      - {after: 22s, always: actual(PUMP)}
