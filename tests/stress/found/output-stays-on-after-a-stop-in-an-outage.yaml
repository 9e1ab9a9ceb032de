# The device is silent during a stop. The next start still owes it the safe value, and writes that.
version: 1
name: output-stays-on-after-a-stop-in-an-outage

tasks:
  main: {period: 1s}

devices:
  modbus1: {type: modbus, link: tcp://127.0.0.1:15021, outputs: {DO2: {coil: 1, safe: false}}}

scenarios:
  found:
    duration: 15s
    built_in_invariants: [trips-are-written]
    events:
      - {at: 1s, set: {DO2: true}}
      - {at: 2s, outage: {modbus1: 5s}}
      - {at: 2s, stop: 1s}
