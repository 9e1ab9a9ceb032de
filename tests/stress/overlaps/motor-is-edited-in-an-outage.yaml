# The edit neither stops the motors nor starts them again.
version: 1
name: motor-is-edited-in-an-outage
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    outputs:
      PUMP: {coil: 0, safe: false}
      FAN: {coil: 1, safe: false}
blocks:
  P1: {type: motor, out: PUMP}
  F1: {type: motor, out: FAN, run: 2 > 1}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 1s, set: {P1.start: true}}
      - {at: 5s, outage: {rack: 15s}}
      - {at: 12s, reload: {blocks.P1.permissives: {oil: 2 > 1}, blocks.F1.permissives: {oil: 2 > 1}}}
    expect:
      - {after: 2s, always: actual(PUMP) and actual(FAN)}
