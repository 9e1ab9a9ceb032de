# A total trips an interlock that resets by itself. The total is stored with the trip, so the feed stays shut.
version: 1
name: total-trips-just-before-a-crash
restart: resume
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {FT: {input: 0, type: float32}}
    outputs:
      FEED: {coil: 0, safe: false}
blocks:
  batch: {type: totaliser, in: FT, per: 1s}
  feeding: {type: value, value: true, out: FEED}
interlocks:
  full: {when: batch.out >= 90, reset: auto, outputs: {FEED: false}}
models:
  flow: {type: transfer-function, gain: 10, ports: {in: FEED, out: FT}}
scenarios:
  found:
    duration: 55s
    built_in_invariants: true
    events:
      - {at: 10.2s, crash: 35s}
    expect:
      - {after: 12s, never: actual(FEED)}
