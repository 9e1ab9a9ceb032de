# A `calc` that reads its own past comes back after a restart.
version: 1
name: step-number-survives-a-restart
tasks: {main: {period: 1s}}
blocks:
  go: {type: value, value: false}
  step: {type: calc, expr: 3 if go.out else previous(step.out)}
scenarios:
  found:
    duration: 15s
    built_in_invariants: true
    events:
      - {at: 1s, set: {go.value: true}}
      - {at: 3s, set: {go.value: false}}
      - {at: 6s, stop: 2s}
    expect:
      - {after: 2s, always: step.out == 3}
