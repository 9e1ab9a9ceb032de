# Found by loopwright stress.
# With seed 17507, the invariant nothing-restarts is broken at 4.002s: DO1 went from off to on, with no
# command since its device lost it at 2s
# To see it happen, give this file to loopwright sim. The scenario is found.
version: 1
name: generated-17507

tasks:
  main: {period: 1s}

devices:
  modbus1:
    type: modbus
    link: tcp://127.0.0.1:15021
    timeout: 2s
    outputs: {DO1: {holding: 200, bit: 0, safe: false}}
    inputs: {DI1: {input: 200}}
  level_probe1: {type: level-probe, link: tcp://127.0.0.1:15021, empty: 8, full: 1, inputs: {AI1: {}}}

blocks:
  motor1: {type: motor, out: DO1}

scenarios:
  found:
    duration: 6s
    built_in_invariants: [nothing-restarts]
    events:
      - {at: 1s, set: {motor1.start: true}}
      - {at: 2s, power_cycle: {modbus1: 1s}}
