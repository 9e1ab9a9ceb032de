# A pulsed tag cannot say what the loop's output was, so the manual output is remembered.
version: 1
name: pulsed-heater-keeps-its-manual-output
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs:
      HEAT: {coil: 0, safe: false}
blocks:
  L: {type: pid, pv: LT, sp: 50, action: reverse, kp: 1, ti: 10s, mode: manual, initial: 50}
  pulses: {type: time-proportioning, in: L.out, cycle: 10s, out: HEAT}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
scenarios:
  found:
    duration: 70s
    built_in_invariants: true
    events:
      - {at: 2s, set: {L.out: 30}}
      - {at: 16s, crash: 40s}
    expect:
      - {after: 57s, always: L.out == 30}
