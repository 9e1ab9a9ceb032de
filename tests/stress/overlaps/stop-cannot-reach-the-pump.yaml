# The device is silent during a stop. The next start still owes it the safe value.
version: 1
name: stop-cannot-reach-the-pump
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
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 1s, set: {P1.start: true}}
      - {at: 5s, outage: {rack: 10s}}
      - {at: 6s, stop: 15s}
    expect:
      - {after: 23s, never: actual(PUMP)}
