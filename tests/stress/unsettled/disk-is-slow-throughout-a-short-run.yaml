# Found by loopwright stress.
# With seed 18455, the invariant nothing-restarts is broken at 13.013s: DO1 went from on to off, with no
# command since the controller left it safe at 3.012s
# To see it happen, give this file to loopwright sim. The scenario is found.
version: 1
name: generated-18455

tasks:
  main: {period: 1s}

devices:
  modbus1: {type: modbus, link: rtu+tcp://127.0.0.1:15021, outputs: {DO1: {coil: 0, safe: true}}}

blocks:
  value1: {type: value, value: 50}
  time_proportioning1: {type: time-proportioning, in: value1.out, cycle: 20s, out: DO1}

scenarios:
  found:
    duration: 15s
    built_in_invariants: [nothing-restarts]
    events:
      - {at: 0s, disk: {slow: 5s}}
      - {at: 1s, restore: 1s}
