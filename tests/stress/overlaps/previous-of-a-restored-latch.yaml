# In the first scan after a restart, `previous()` of a latch reads what was restored.
version: 1
name: previous-of-a-restored-latch
tasks: {main: {period: 1s}}
blocks:
  go: {type: value, value: false}
  idle: {type: calc, expr: not previous(busy.out)}
  busy: {type: latch, set: idle.out and go.out}
  again: {type: latch, set: idle.out and busy.out and not go.out}
scenarios:
  found:
    duration: 15s
    built_in_invariants: true
    events:
      - {at: 1s, set: {go.value: true}}
      - {at: 3s, set: {go.value: false}}
      - {at: 6s, stop: 2s}
    expect:
      - {never: again.out}
