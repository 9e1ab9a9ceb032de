# The device shows writes late. A write to one bit does not give its tripped neighbour the old value.
version: 1
name: tripped-bit-shares-a-register
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {HOT: {discrete: 0}}
    outputs:
      FAN: {holding: 0, bit: 0, safe: false}
      PUMP: {holding: 0, bit: 1, safe: false, write: on-change}
blocks:
  fan: {type: value, value: true, out: FAN}
  P1: {type: motor, out: PUMP}
interlocks:
  overheat: {when: HOT, outputs: {PUMP: false}}
habits:
  rack: {shows_after: 1.75s}
models:
  hot: {type: constant, value: false, ports: {out: HOT}}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 1s, set: {P1.start: true}}
      - {at: 10s, set: {hot.value: true}}
    expect:
      - {after: 2s, before: 9s, always: actual(PUMP)}
      - {after: 11s, never: actual(PUMP)}
