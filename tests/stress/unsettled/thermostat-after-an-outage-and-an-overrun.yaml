# Found by loopwright stress.
# With seed 15114, the invariant nothing-restarts is broken at 21.013s: DO2 went from off to on, with no
# command since its value went bad, and it was made safe at 18.025s
# To see it happen, give this file to loopwright sim. The scenario is found.
version: 1
name: generated-15114

tasks:
  main: {period: 1s}

devices:
  modbus1:
    type: modbus
    link: rtu:///dev/ttyMADEUP1?baud=38400
    timeout: 2s
    outputs: {DO2: {holding: 200, bit: 1, safe: false}}
    inputs: {AI2: {holding: 0}}

blocks:
  on_off1: {type: on-off, pv: AI2, sp: 6.5, action: reverse, hysteresis: 2, min_off: 3s, out: DO2}

scenarios:
  found:
    duration: 14s
    built_in_invariants: [nothing-restarts]
    events:
      - {at: 3s, outage: {modbus1: 1s}}
      - {at: 4s, overrun: 10s}
