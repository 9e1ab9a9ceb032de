# A restart does not cut short the least time off.
version: 1
name: pulsed-compressor-rests-after-a-restart
restart: resume
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    outputs:
      COLD: {coil: 0, safe: false}
blocks:
  share: {type: value, value: 100}
  pulses: {type: time-proportioning, in: share.out, cycle: 60s, min_off: 15s, out: COLD}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 5s, stop: 2s}
    expect:
      - {after: 1s, before: 4s, always: actual(COLD)}
      - {after: 6s, before: 20s, never: actual(COLD)}
      - {after: 25s, always: actual(COLD)}
