# Found by loopwright stress.
# With seed 15365, the invariant control-returns is broken at 61s: after every reset and start, DO1 is still
# bad, though its device is well
# To see it happen, give this file to loopwright sim. The scenario is found.
version: 1
name: generated-15365

tasks:
  main: {period: 1s}

devices:
  modbus1: {type: modbus, link: tcp://127.0.0.1:15021, outputs: {DO1: {coil: 0, safe: false}}}

habits:
  modbus1: {answers_after: 367ms}

scenarios:
  found:
    duration: 3s
    built_in_invariants: [control-returns]
    events:
      - {at: 1s, stop: 1s}
      - {at: 2s, reload: {devices.modbus1.timeout: 250ms}}
