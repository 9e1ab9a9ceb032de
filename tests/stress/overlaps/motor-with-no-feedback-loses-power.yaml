# The device of a motor with no `running` key loses power. The motor has no fault, and takes a start.
version: 1
name: motor-with-no-feedback-loses-power
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    outputs: {PUMP: {coil: 0, safe: false}}
blocks:
  P1: {type: motor, out: PUMP}
scenarios:
  found:
    duration: 30s
    built_in_invariants: true
    events:
      - {at: 1s, set: {P1.start: true}}
      - {at: 5s, power_cycle: {rack: 10s}}
      - {at: 25s, set: {P1.start: true}}
    expect:
      - {never: P1.unexpected_stop}
      - {after: 6s, before: 24s, never: actual(PUMP)}
      - {after: 27s, always: actual(PUMP)}
