version: 1
name: force-in-an-outage
description: A force begins and ends while its device is silent
tasks: {main: {period: 500ms}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs: {V: {holding: 0, type: float32, range: [0, 100], safe: 0}}
blocks:
  L: {type: pid, pv: LT, out: V, sp: 50, mode: manual, action: reverse, kp: 2, ti: 10s}
models:
  tank: {type: transfer-function, gain: 1, lags: [5s], ports: {in: V, out: LT}}
scenarios:
  found:
    duration: 16s
    events:
      - {at: 2s, outage: {rack: 8s}}
      - {at: 6s, force: {V: 60}}
      - {at: 8s, force: {V: null}}
      - {at: 14s, set: {L.out: 30}}
