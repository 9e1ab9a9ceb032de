# Found by loopwright stress.
# With seed 18257, the invariant nothing-restarts is broken at 6.546s: AO2 went from 0 to 60, with no command
# since the controller left it safe at 1.021s
# To see it happen, give this file to loopwright sim. The scenario is found.
version: 1
name: generated-18257

tasks:
  main: {period: 1s}

devices:
  modbus1:
    type: modbus
    link: rtu:///dev/ttyMADEUP1?baud=38400
    outputs: {AO2: {holding: 2, type: float32, safe: 100, readback: false}}
  analog_in1: {type: analog-in, link: rtu:///dev/ttyMADEUP1?baud=38400, inputs: {AI2: {channel: 1}}}

blocks:
  counter1: {type: counter, when: AI2 < 20}

interlocks:
  trip1: {causes: {first: {when: counter1.out > 80, for: 10s}}, outputs: {AO2: 60}}

scenarios:
  found:
    duration: 8s
    built_in_invariants: [nothing-restarts]
    events:
      - {at: 1s, restore: 1s}
      - {at: 5s, power_cycle: {modbus1: 1s}}
      - {at: 5s, reset: trip1}
