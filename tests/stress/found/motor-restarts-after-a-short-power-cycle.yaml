# The device of a motor with no `run` loses power for a second. The motor waits for a start, even under
# `restart: resume`.
version: 1
name: motor-restarts-after-a-short-power-cycle
restart: resume

tasks:
  main: {period: 1s}

devices:
  modbus1:
    type: modbus
    link: rtu:///dev/ttyMADEUP1?baud=38400
    timeout: 1s
    inputs: {DI1: {discrete: 0}}
    outputs: {DO3: {coil: 5, safe: false}}

blocks:
  motor3: {type: motor, running: DI1, out: DO3}

models:
  DI1_model:
    type: equations
    inputs: {coil: 0, healthy: 1}
    outputs: {closed: coil * healthy > 0.5}
    ports: {coil: DO3, closed: DI1}

scenarios:
  found:
    duration: 14s
    built_in_invariants: [nothing-restarts]
    events:
      - {at: 1s, set: {motor3.start: true}}
      - {at: 5s, outage: {modbus1: 2s}}
      - {at: 9s, power_cycle: {modbus1: 1s}}
