# After a loss of power, a start of one motor does not start the other.
version: 1
name: two-motors-share-a-control-word
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    outputs:
      CW: {holding: 0, safe: 0}
blocks:
  P1: {type: motor, run: 2 > 1}
  P2: {type: motor, run: 2 > 1}
  word: {type: calc, expr: (1 if P1.out else 0) + (2 if P2.out else 0), out: CW}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 5s, power_cycle: {rack: 5s}}
      - {at: 20s, set: {P1.start: true}}
    expect:
      - {after: 2s, before: 4s, always: actual(CW) == 3}
      - {after: 6s, before: 19s, always: actual(CW) == 0}
      - {after: 22s, always: actual(CW) == 1}
