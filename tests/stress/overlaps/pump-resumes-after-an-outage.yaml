# Under `restart: resume`, a pump whose `run` went bad in an outage starts again by itself.
version: 1
name: pump-resumes-after-an-outage
restart: resume
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs: {PUMP: {coil: 0, safe: false}}
blocks:
  P1: {type: motor, out: PUMP, run: LT > 2}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
scenarios:
  found:
    duration: 30s
    built_in_invariants: true
    events:
      - {at: 5s, outage: {rack: 10s}}
    expect:
      - {after: 22s, always: actual(PUMP)}
