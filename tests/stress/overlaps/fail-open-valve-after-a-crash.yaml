# The device opens its fail-open outputs while the PC is dead. They wait, and are not driven shut.
version: 1
name: fail-open-valve-after-a-crash
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    outputs: {VENT: {coil: 0, safe: true}, V: {holding: 0, type: float32, range: [0, 100], safe: 100}}
blocks:
  vent: {type: value, value: false, out: VENT}
  opening: {type: value, value: 0, out: V}
habits:
  rack: {fails_safe_after: 5s}
scenarios:
  found:
    duration: 30s
    built_in_invariants: true
    events:
      - {at: 5s, crash: 10s}
    expect:
      - {after: 11s, always: actual(VENT) and actual(V) == 100}
