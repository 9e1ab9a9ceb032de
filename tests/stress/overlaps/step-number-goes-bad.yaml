# One bad second reaches a `calc` that reads its own past. A reset recovers it.
version: 1
name: step-number-goes-bad
tasks: {main: {period: 1s}}
blocks:
  step: {type: calc, expr: 5 if previous(step.out) == 4 and LT < 2 else previous(step.out)}
models:
  lt: {type: constant, value: 50, ports: {out: LT}}
scenarios:
  found:
    duration: 20s
    built_in_invariants: true
    events:
      - {at: 5s, sensor: {LT: 1s}}
      - {at: 12s, reset: step}
    expect:
      - {after: 13s, always: good(step.out)}
