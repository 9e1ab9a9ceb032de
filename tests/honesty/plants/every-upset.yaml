version: 1
name: every-upset
description: Each upset that can be played moves an output, on a serial line
restart: resume
tasks: {main: {period: 500ms}}
devices:
  rack:
    type: modbus
    link: rtu:///dev/ttyUSB0?baud=115200&parity=N
    inputs: {LT: {input: 0, type: float32}}
    outputs:
      V: {holding: 0, type: float32, range: [0, 100], safe: 5}
      LAMP: {coil: 0, safe: false}
blocks:
  hand: {type: value, value: 10}
  scaled: {type: calc, expr: hand.out, out: V}
  healthy: {type: calc, expr: good(LT) and LT > 20, out: LAMP}
models:
  level: {type: constant, value: 50, ports: {out: LT}}
habits:
  rack: {fails_safe_after: 4s}
  V: {fails_to: 90}
scenarios:
  found:
    duration: 54s
    events:
      - {at: 2s, set: {hand.value: 20}}
      - {at: 4s, backup: true}
      - {at: 6s, reload: {blocks.scaled.expr: 2 * hand.out}}
      - {at: 9s, sensor: {LT: 2s}}
      - {at: 13s, overrun: 3s}
      - {at: 13.2s, set: {hand.value: 30}}
      - {at: 19s, crash: 7s}
      - {at: 28s, set: {hand.value: 35}}
      - {at: 30s, stop: 2s}
      - {at: 35s, set: {level.value: 10}}
      - {at: 37s, fault: {LT: {offset: 30}}}
      - {at: 39s, power_cycle: {rack: 2s}}
      - {at: 46s, restore: 3s}
      - {at: 52s, reset: V}
