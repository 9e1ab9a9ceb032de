# The PC has stood still for as long as an outage, so the pump counts as lost.
version: 1
name: unreadable-pump-fails-safe-in-an-overrun
habits: {rack: {fails_safe_after: 5s}}
tasks:
  main: {period: 1s}
devices:
  io:
    type: modbus
    link: tcp://127.0.0.1:5021
    inputs:
      Z: {input: 2}
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      R: {input: 0}
    outputs:
      A: {coil: 0, safe: false, readback: false}
blocks:
  P: {type: motor, out: A}
models:
  mZ: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 0, out: 0}, ports: {out: Z}}
  mR: {type: transfer-function, gain: 1, lags: [1ms], rest: {in: 20, out: 20}, ports: {out: R}}
scenarios:
  found:
    duration: 60s
    built_in_invariants: true
    events:
      - {at: 5s, set: {P.start: true}}
      - {at: 10s, overrun: 20s}
    expect:
      - {after: 17s, always: not actual(A)}
