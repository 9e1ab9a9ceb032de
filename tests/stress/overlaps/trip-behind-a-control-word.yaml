# A `calc` lies between a motor and its register. After a trip and its reset, the drive waits for a start.
version: 1
name: trip-behind-a-control-word
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {HOT: {discrete: 0}}
    outputs: {CW: {holding: 0, safe: 1150}}
blocks:
  P1: {type: motor}
  word: {type: calc, expr: 1151 if P1.out else 1150, out: CW}
interlocks:
  overheat: {when: HOT, outputs: {CW: 1150}}
models:
  hot: {type: constant, value: false, ports: {out: HOT}}
scenarios:
  found:
    duration: 30s
    built_in_invariants: true
    events:
      - {at: 2s, set: {P1.start: true}}
      - {at: 5s, set: {hot.value: true}}
      - {at: 8s, set: {hot.value: false}}
      - {at: 12s, reset: overheat}
      - {at: 25s, set: {P1.start: true}}
    expect:
      - {after: 7s, before: 24s, always: actual(CW) == 1150}
      - {after: 27s, always: actual(CW) == 1151}
