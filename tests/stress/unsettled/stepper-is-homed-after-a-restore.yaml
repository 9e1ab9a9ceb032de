# Found by loopwright stress.
# With seed 15838, the invariant nothing-restarts is broken at 12.003s: AO1 went from 50 to 0, with no command
# since the controller left it safe at 1.016s
# To see it happen, give this file to loopwright sim. The scenario is found.
version: 1
name: generated-15838

tasks:
  slow: {period: 5s}

devices:
  stepper2:
    type: stepper
    link: rtu+tcp://127.0.0.1:15022
    outputs: {AO1: {safe: 50, range: [-50, 50], steps_per_unit: 20, speed: 100/s}}

scenarios:
  found:
    duration: 6s
    built_in_invariants: [nothing-restarts]
    events:
      - {at: 1s, restore: 1s}
      - {at: 5s, set: {stepper2.home: true}}
