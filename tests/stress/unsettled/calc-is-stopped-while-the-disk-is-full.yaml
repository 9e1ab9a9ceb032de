# Found by loopwright stress.
# With seed 17455, the invariant good-means-good is broken at 23.328s: after the restart, calc1.out is 29.7656
# and good; from its past it is 29.8828
# To see it happen, give this file to loopwright sim. The scenario is found.
version: 1
name: generated-17455

tasks:
  main: {period: 1s}
  slow: {period: 2s}

devices:
  modbus1:
    type: modbus
    link: rtu+tcp://127.0.0.1:15021
    stale_after: 20s
    outputs: {AO1: {holding: 0, safe: 30}}
    inputs: {AI1: {input: 3, type: float32}, AI2: {input: 8, type: float32}}

blocks:
  time_proportioning1: {type: time-proportioning, in: AI1, cycle: 30s}
  dahlin1: {type: dahlin, pv: AI2, model: {gain: 0.7}, lambda: 8s, task: slow}
  calc1: {type: calc, expr: (previous(calc1.out) + dahlin1.out) / 2, out: AO1}

habits:
  modbus1: {shows_after: 13.3s}

scenarios:
  found:
    duration: 25s
    built_in_invariants: [good-means-good]
    events:
      - {at: 2s, set: {dahlin1.out: 60}}
      - {at: 10s, stop: 1s}
      - {at: 22s, disk: {full: 2s}}
