# A force begins and ends while the device has no power. The forced value is never written.
version: 1
name: ended-force-is-written-when-power-returns

tasks:
  main: {period: 1s}

devices:
  modbus1: {type: modbus, link: rtu:///dev/ttyMADEUP1?baud=38400, outputs: {AO1: {holding: 0, safe: 30}}}

scenarios:
  found:
    duration: 12s
    built_in_invariants: [no-late-orders]
    events:
      - {at: 1s, restore: 1s}
      - {at: 2s, power_cycle: {modbus1: 1s}}
      - {at: 4s, power_cycle: {modbus1: 3s}}
      - {at: 5s, force: {AO1: 18.7}}
      - {at: 6s, force: {AO1: null}}
