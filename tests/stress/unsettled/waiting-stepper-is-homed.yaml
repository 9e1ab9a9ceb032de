# Found by loopwright stress.
# With seed 16093, the invariant nothing-restarts is broken at 6.111s: AO1 went from 3 to 0, with no command
# since a backup was restored at 2.09s
# To see it happen, give this file to loopwright sim. The scenario is found.
version: 1
name: generated-16093
restart: resume

tasks:
  main: {period: 1s}

devices:
  stepper1:
    type: stepper
    link: rtu:///dev/ttyMADEUP1?baud=38400
    outputs: {AO1: {safe: 3, range: [0, 10], steps_per_unit: 200, speed: 1.25/s}}

blocks:
  prbs1: {type: prbs, amplitude: 4, interval: 10s, out: AO1}

scenarios:
  found:
    duration: 8s
    built_in_invariants: [nothing-restarts]
    events:
      - {at: 1s, restore: 1s}
      - {at: 5s, set: {stepper1.home: true}}
