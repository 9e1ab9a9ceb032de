# The lamp only repeats the motor's order. Its loss does not stop the motor.
version: 1
name: lamp-of-a-motor-loses-power
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    outputs:
      PUMP: {coil: 0, safe: false}
  panel:
    type: modbus
    link: tcp://127.0.0.1:5021
    outputs:
      LAMP: {coil: 0, safe: false}
blocks:
  P1: {type: motor, out: PUMP}
  lamp: {type: calc, expr: P1.out, out: LAMP}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 1s, set: {P1.start: true}}
      - {at: 5s, power_cycle: {panel: 5s}}
      - {at: 20s, reset: LAMP}
    expect:
      - {after: 2s, always: actual(PUMP)}
      - {after: 6s, before: 19s, never: actual(LAMP)}
      - {after: 22s, always: actual(LAMP)}
