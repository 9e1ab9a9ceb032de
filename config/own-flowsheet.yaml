# The type of `circuit` is a Python class in ball_circuit.py, beside this file. It connects the units of
# grinding into a flowsheet of its own, in which the pump's speed keeps the level.
version: 1
name: own-flowsheet
description: A ball mill circuit built in Python from the unit operations of grinding

tasks:
  main: {period: 2s}

devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      level: {input: 0, type: float32, range: [0, 2.5], unit: m}
    outputs:
      speed: {holding: 0, type: float32, range: [0, 120], unit: "%", safe: hold}
      ore: {holding: 2, type: float32, range: [0, 80], unit: t/h, safe: 0}

blocks:
  LIC1: {type: pid, pv: level, out: speed, sp: 1.2, mode: auto, action: direct, kp: 40, ti: 3min}
  feed: {type: value, value: 50, out: ore}

interlocks:
  sump_high: {when: level > 2.2, for: 6s, until: level < 1.9, outputs: {ore: 0}}

models:
  circuit: {type: ball_circuit.py:BallCircuit, ports: {ore: ore, speed: speed, level: level}}

scenarios:
  more-ore:
    description: The feed rises by a tenth. The pump speeds up to hold the level.
    duration: 20min
    events:
      - {at: 1min, set: {feed.value: 55}}
    expect:
      - {after: 15min, always: abs(level - 1.2) < 0.03 and circuit.product > 52}
    measure:
      level: {of: level, target: LIC1.sp, output: speed, expect: {peak_error: [0, 0.1]}}
      size: {of: circuit.size}
