# The drive runs on through a crash. After a loss of power it waits for a start.
version: 1
name: drive-behind-a-control-word-loses-power
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    outputs:
      CW: {holding: 0, safe: 1150}
blocks:
  P1: {type: motor, run: 2 > 1}
  word: {type: calc, expr: 1151 if P1.out else 1150, out: CW}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 5s, crash: 3s}
      - {at: 15s, power_cycle: {rack: 5s}}
      - {at: 30s, set: {P1.start: true}}
    expect:
      - {after: 2s, before: 14s, always: actual(CW) == 1151}
      - {after: 16s, before: 29s, never: actual(CW) == 1151}
      - {after: 25s, before: 29s, always: P1.held}
      - {after: 32s, always: actual(CW) == 1151}
