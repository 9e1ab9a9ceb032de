# The device of a motor with no `running` key loses power. The motor has no fault, and takes the next start.
version: 1
name: motor-refuses-a-start-after-a-power-cycle

tasks:
  main: {period: 1s}

devices:
  modbus1:
    type: modbus
    link: rtu:///dev/ttyMADEUP1?baud=38400
    timeout: 0.2s
    outputs: {DO1: {coil: 3, safe: false}}

blocks:
  motor1: {type: motor, out: DO1}

scenarios:
  found:
    duration: 13s
    built_in_invariants: [control-returns]
    events:
      - {at: 1s, set: {motor1.start: true}}
      - {at: 2s, power_cycle: {modbus1: 2s}}
      - {at: 10s, set: {motor1.start: true}}
