# A stop comes while a slow device on a serial line owes a reply. The pump is still made safe.
version: 1
name: stop-while-a-reply-is-owed
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: rtu:///dev/ttyUSB0?baud=19200
    timeout: 1500ms
    poll: 5s
    inputs: {LT: {input: 0, type: float32}}
    outputs: {PUMP: {coil: 0, safe: false}}
blocks:
  P1: {type: motor, out: PUMP}
habits:
  rack: {answers_after: 1200ms}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
scenarios:
  found:
    duration: 30s
    built_in_invariants: true
    events:
      - {at: 5s, set: {P1.start: true}}
      - {at: 16.5s, stop: 20s}
    expect:
      - {after: 9s, before: 15s, always: actual(PUMP)}
      - {after: 22s, never: actual(PUMP)}
