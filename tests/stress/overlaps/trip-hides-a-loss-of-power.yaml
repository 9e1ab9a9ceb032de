# The rack loses power, which also trips an interlock that resets by itself. The motor waits for a start.
version: 1
name: trip-hides-a-loss-of-power
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs: {PUMP: {coil: 0, safe: false}}
blocks:
  wanted: {type: value, value: true}
  P1: {type: motor, out: PUMP, run: wanted.out}
interlocks:
  dry: {when: LT < 1, reset: auto, outputs: {PUMP: false}}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 5s, power_cycle: {rack: 10s}}
      - {at: 30s, set: {P1.start: true}}
    expect:
      - {after: 6s, before: 29s, never: actual(PUMP)}
      - {after: 32s, always: actual(PUMP)}
