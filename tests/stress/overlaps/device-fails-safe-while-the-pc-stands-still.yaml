# No request fails, but the device has dropped the pump. It is read back before it is written again.
version: 1
name: device-fails-safe-while-the-pc-stands-still
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    outputs:
      PUMP: {coil: 0, safe: false}
blocks:
  P1: {type: motor, out: PUMP}
habits:
  rack: {fails_safe_after: 5s}
scenarios:
  found:
    duration: 40s
    built_in_invariants: true
    events:
      - {at: 1s, set: {P1.start: true}}
      - {at: 5s, overrun: 10s}
    expect:
      - {after: 2s, before: 5s, always: actual(PUMP)}
      - {after: 13s, never: actual(PUMP)}
