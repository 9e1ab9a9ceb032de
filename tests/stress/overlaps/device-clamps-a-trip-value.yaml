# The device takes the write, and keeps another value. An alarm says so, and the tag is not good.
version: 1
name: device-clamps-a-trip-value
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {HOT: {discrete: 0}}
    outputs:
      V: {holding: 0, type: float32, range: [0, 100], safe: 0}
blocks:
  opening: {type: value, value: 60, out: V}
interlocks:
  overheat: {when: HOT, outputs: {V: 0}}
habits:
  V: {clamps_to: [10, 100]}
models:
  hot: {type: constant, value: false, ports: {out: HOT}}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 5s, set: {hot.value: true}}
    expect:
      - {after: 7s, always: actual(V) == 10}
