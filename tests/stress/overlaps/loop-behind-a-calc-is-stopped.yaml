# A `calc` lies between a loop and its valve. After a stop, neither it nor `initial` opens the valve.
version: 1
name: loop-behind-a-calc-is-stopped
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs:
      V: {holding: 0, type: float32, range: [0, 100], safe: 0}
blocks:
  L: {type: pid, pv: LT, sp: 50, action: reverse, kp: 1, ti: 10s, mode: manual, initial: 40, limits: [0, 100]}
  inverse: {type: calc, expr: 100 - L.out, out: V}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 5s, stop: 5s}
      - {at: 25s, set: {L.out: 70}}
    expect:
      - {before: 4s, after: 1s, always: actual(V) == 60}
      - {after: 6s, before: 24s, always: actual(V) == 0}
      - {after: 27s, always: actual(V) == 30}
