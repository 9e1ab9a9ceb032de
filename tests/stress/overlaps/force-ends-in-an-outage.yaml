# A force begins and ends while the device is silent. The valve never opens.
version: 1
name: force-ends-in-an-outage
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs: {V: {holding: 0, type: float32, range: [0, 100], safe: 0}}
blocks:
  L: {type: pid, pv: LT, out: V, sp: 50, mode: manual, action: reverse, kp: 1, ti: 10s}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
scenarios:
  found:
    duration: 30s
    built_in_invariants: true
    events:
      - {at: 2s, outage: {rack: 15s}}
      - {at: 9s, force: {V: 60}}
      - {at: 12s, force: {V: null}}
    expect:
      - {always: actual(V) == 0}
