# A triggered `sample-hold` keeps its sample through a stop that is longer than `fresh_for`.
version: 1
name: sample-survives-a-long-stop
tasks: {main: {period: 1s}}
blocks:
  go: {type: value, value: false}
  today: {type: calc, expr: 77 if go.out else 5}
  yesterday: {type: sample-hold, in: today.out, when: go.out}
scenarios:
  found:
    duration: 50s
    built_in_invariants: true
    events:
      - {at: 1s, set: {go.value: true}}
      - {at: 3s, set: {go.value: false}}
      - {at: 6s, stop: 35s}
    expect:
      - {after: 2s, always: yesterday.out == 77}
