# The device moves an output to its safe value, on, while the PC is dead. It waits there, and is not switched
# off.
version: 1
name: fail-safe-output-is-driven-back-after-a-crash

tasks:
  main: {period: 1s}

devices:
  modbus1: {type: modbus, link: rtu:///dev/ttyMADEUP1?baud=38400, inputs: {DI2: {discrete: 0}}}
  modbus2:
    type: modbus
    link: rtu:///dev/ttyMADEUP2?baud=38400
    outputs: {DO1: {coil: 0, safe: true}}
    inputs: {DI1: {discrete: 0}}

blocks:
  edge2: {type: edge, when: (DI1) or (not DI2)}
  edge1: {type: edge, when: edge2.out, out: DO1}

habits:
  modbus2: {fails_safe_after: 8.5s}

scenarios:
  found:
    duration: 13s
    built_in_invariants: [nothing-restarts]
    events:
      - {at: 1s, crash: 10s}
