# A motor that is asked for while it cannot be written waits, unless it resumes or lacked a permissive.
version: 1
name: logic-asks-in-an-outage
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
  wanted: {type: value, value: false}
  oiled: {type: value, value: false}
  waits: {type: motor, out: PUMP, run: wanted.out}
  resumes: {type: motor, out: FAN, run: wanted.out, restart: resume}
  not_ready: {type: motor, out: MIXER, run: wanted.out, permissives: {oil: oiled.out}}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 2s, outage: {rack: 15s}}
      - {at: 10s, set: {wanted.value: true}}
      - {at: 22s, set: {oiled.value: true}}
      - {at: 30s, set: {waits.start: true}}
    expect:
      - {before: 29s, never: actual(PUMP)}
      - {after: 24s, always: actual(FAN) and actual(MIXER)}
      - {after: 32s, always: actual(PUMP)}
