version: 1
name: rack-loses-power
description: A motor that runs by itself, under an interlock that reads the same rack
tasks: {main: {period: 500ms}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs: {PUMP: {coil: 0, safe: false}}
blocks:
  P: {type: motor, out: PUMP, run: LT > 20}
interlocks:
  low: {when: LT < 10, reset: auto, outputs: {PUMP: false}}
models:
  level: {type: constant, value: 50, ports: {out: LT}}
scenarios:
  found:
    duration: 15s
    events:
      - {at: 3s, power_cycle: {rack: 5s}}
