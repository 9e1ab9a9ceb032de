# A trip begins and ends in an outage, and then the PC dies. The device still gets the trip value, before the
# thermostat resumes.
version: 1
name: trip-is-owed-through-a-crash
restart: resume
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    outputs:
      COLD: {coil: 0, safe: false}
blocks:
  danger: {type: value, value: false}
  warm: {type: value, value: 10}
  stat: {type: on-off, pv: warm.out, sp: 2, action: direct, hysteresis: 1, min_off: 4s, out: COLD}
interlocks:
  halt: {when: danger.out, reset: auto, outputs: {COLD: false}}
scenarios:
  found:
    duration: 45s
    built_in_invariants: true
    events:
      - {at: 10s, outage: {rack: 20s}}
      - {at: 13s, set: {danger.value: true}}
      - {at: 16s, set: {danger.value: false}}
      - {at: 20s, crash: 3s}
    expect:
      - {after: 6s, before: 29s, always: actual(COLD)}
      - {after: 32s, before: 34s, never: actual(COLD)}
      - {after: 40s, always: actual(COLD)}
