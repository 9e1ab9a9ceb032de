# Found by loopwright stress.
# With seed 17677, the invariant nothing-restarts is broken at 40.025s: DO2 went from off to on, with no
# command since its device lost it at 30s
# To see it happen, give this file to loopwright sim. The scenario is found.
version: 1
name: generated-17677

tasks:
  main: {period: 1s}

devices:
  modbus1:
    type: modbus
    link: rtu+tcp://127.0.0.1:15021
    timeout: 2s
    outputs: {DO2: {coil: 1, safe: false}}
    inputs: {AI1: {input: 0, raw: [10000, 0], range: [0, 1]}, AI2: {input: 1}}

blocks:
  calc1: {type: calc, expr: AI1 > 0.2, out: DO2}

interlocks:
  trip1: {when: AI2 > 80, outputs: {DO2: true}}

scenarios:
  found:
    duration: 36s
    built_in_invariants: [nothing-restarts]
    events:
      - {at: 1s, power_cycle: {modbus1: 10s}}
      - {at: 30s, power_cycle: {modbus1: 10s}}
