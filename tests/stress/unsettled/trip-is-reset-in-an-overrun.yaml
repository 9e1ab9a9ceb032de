# Found by loopwright stress.
# With seed 18800, the invariant nothing-restarts is broken at 10.081s: AO2 went from 0 to 60, with no command
# since the controller left it safe at 1.047s
# To see it happen, give this file to loopwright sim. The scenario is found.
version: 1
name: generated-18800

tasks:
  main: {period: 1s}

devices:
  analog_out1:
    type: analog-out
    link: rtu:///dev/ttyMADEUP1?baud=38400
    watchdog: 6s
    outputs: {AO2: {channel: 2, range: [0, 100], safe: 0}}

interlocks:
  trip1: {causes: {first: {when: AI1 > 80}}, outputs: {AO2: 60}}

models:
  AI1_model: {type: transfer-function, gain: 1, ports: {out: AI1}}

scenarios:
  found:
    duration: 12s
    built_in_invariants: [nothing-restarts]
    events:
      - {at: 1s, restore: 2.5s}
      - {at: 5s, overrun: 5s}
      - {at: 6s, reset: trip1}
