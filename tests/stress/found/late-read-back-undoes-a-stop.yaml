# The device shows a write late, so the next start reads the value from before the stop. The output stays
# safe.
version: 1
name: late-read-back-undoes-a-stop

tasks:
  main: {period: 1s}

devices:
  modbus1: {type: modbus, link: rtu:///dev/ttyMADEUP1?baud=38400, outputs: {AO1: {holding: 0, safe: 0}}}

habits:
  modbus1: {shows_after: 1.75s}

scenarios:
  found:
    duration: 5s
    built_in_invariants: [nothing-restarts]
    events:
      - {at: 1s, set: {AO1: 25}}
      - {at: 2s, stop: 1s}
