# A retentive timer is a total. It comes back after a stop that is longer than `fresh_for`.
version: 1
name: run-time-survives-a-long-stop
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs:
      PUMP: {coil: 0, safe: false}
blocks:
  hours: {type: timer, kind: retentive, when: LT > 2, time: 1h}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
scenarios:
  found:
    duration: 70s
    built_in_invariants: true
    events:
      - {at: 20s, stop: 40s}
    expect:
      - {after: 61s, always: hours.elapsed > 18}
