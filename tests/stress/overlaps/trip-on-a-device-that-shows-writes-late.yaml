# The device shows a write 1.5 s late, and is written only on change. The start stands, and the trip stops it.
version: 1
name: trip-on-a-device-that-shows-writes-late
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {HOT: {discrete: 0}}
    outputs: {PUMP: {coil: 0, safe: false, write: on-change}}
blocks:
  P1: {type: motor, out: PUMP}
interlocks:
  overheat: {when: HOT, outputs: {PUMP: false}}
habits:
  rack: {shows_after: 1.5s}
models:
  hot: {type: constant, value: false, ports: {out: HOT}}
scenarios:
  found:
    duration: 30s
    built_in_invariants: true
    events:
      - {at: 2s, set: {P1.start: true}}
      - {at: 10s, set: {hot.value: true}}
    expect:
      - {after: 4s, before: 9s, always: actual(PUMP)}
      - {after: 12s, never: actual(PUMP)}
