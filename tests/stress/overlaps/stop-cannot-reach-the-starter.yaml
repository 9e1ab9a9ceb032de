# A motor is stopped while its starter is silent. It is not shown as stopped while it runs.
version: 1
name: stop-cannot-reach-the-starter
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
      - {at: 5s, outage: {rack: 25s}}
      - {at: 10s, set: {P1.stop: true}}
    expect:
      - {after: 11s, before: 29s, always: P1.state == 'stopping'}
      - {after: 33s, always: P1.state == 'stopped' and not actual(PUMP)}
