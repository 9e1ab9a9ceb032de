# The trip ends before it has reached the device. Each motor still stops, and waits.
version: 1
name: trip-is-reset-in-an-outage
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    outputs:
      PUMP: {coil: 0, safe: false}
      FAN: {coil: 1, safe: false}
      MIXER: {coil: 2, safe: false}
blocks:
  danger: {type: value, value: false}
  by_hand: {type: motor, out: PUMP, restart: resume}
  by_logic: {type: motor, out: FAN, run: 2 > 1}
  plain: {type: calc, expr: 2 > 1, out: MIXER}
interlocks:
  halt: {when: danger.out, outputs: {PUMP: false, FAN: false, MIXER: false}}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 1s, set: {by_hand.start: true}}
      - {at: 5s, outage: {rack: 15s}}
      - {at: 11s, set: {danger.value: true}}
      - {at: 13s, set: {danger.value: false}}
      - {at: 15s, reset: halt}
    expect:
      - {after: 2s, before: 19s, always: actual(PUMP) and actual(FAN) and actual(MIXER)}
      - {after: 23s, never: actual(PUMP) or actual(FAN) or actual(MIXER)}
