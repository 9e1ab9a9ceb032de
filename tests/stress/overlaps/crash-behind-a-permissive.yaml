# A trip leaves the fuel at 20, and is reset while a permissive is missing. A crash does not start it.
version: 1
name: crash-behind-a-permissive
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {HOT: {discrete: 0}, PURGED: {discrete: 1}}
    outputs: {FUEL: {holding: 0, type: float32, range: [0, 100], safe: 0}}
blocks:
  firing: {type: value, value: 70, out: FUEL}
interlocks:
  hot: {when: HOT, outputs: {FUEL: 20}, priority: 1}
  purge: {permissives: {purged: {when: PURGED}}, outputs: {FUEL: 0}, priority: 2}
models:
  stat: {type: constant, value: false, ports: {out: HOT}}
  purged: {type: constant, value: true, ports: {out: PURGED}}
scenarios:
  found:
    duration: 30s
    built_in_invariants: true
    events:
      - {at: 3s, set: {stat.value: true}}
      - {at: 5s, set: {stat.value: false, purged.value: false}}
      - {at: 8s, reset: hot}
      - {at: 15s, crash: 3s}
    expect:
      - {after: 5s, always: actual(FUEL) == 20}
