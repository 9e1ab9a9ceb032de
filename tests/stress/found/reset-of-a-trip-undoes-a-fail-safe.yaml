# In an outage the device fails safe, and an interlock trips. When the trip is reset, the output still waits
# for a command.
version: 1
name: reset-of-a-trip-undoes-a-fail-safe

tasks:
  main: {period: 1s}

devices:
  modbus1:
    type: modbus
    link: rtu:///dev/ttyMADEUP1?baud=38400
    outputs: {DO1: {coil: 0, safe: true}}
    inputs: {AI3: {holding: 4, type: float32}}

blocks:
  value1: {type: value, value: false, out: DO1}

interlocks:
  trip1: {when: AI3 < 0.2, outputs: {DO1: true}}

models:
  AI3_model: {type: constant, value: 0.5, ports: {out: AI3}}

habits:
  modbus1: {fails_safe_after: 8.5s}

scenarios:
  found:
    duration: 17s
    built_in_invariants: [nothing-restarts]
    events:
      - {at: 1s, outage: {modbus1: 10s}}
      - {at: 14s, reset: trip1}
