# The methanol and water column of Wood and Berry (1973). Reflux and steam each move both compositions.
# The decoupler lets each loop act on its own, and the compensator takes the dead times out of what they see.
version: 1
name: wood-berry
description: Both compositions of a distillation column, with a decoupler and dead-time compensation

tasks:
  io: {period: 2s}
  control: {period: 12s}

devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      top: {input: 0, type: float32, range: [80, 100], unit: "%"}
      bottom: {input: 2, type: float32, range: [0, 20], unit: "%"}
    outputs:
      reflux: {holding: 0, type: float32, range: [0, 4], unit: lb/min, safe: hold}
      steam: {holding: 2, type: float32, range: [0, 3], unit: lb/min, safe: 0}

blocks:
  ahead:
    type: dead-time-compensator
    task: control
    pvs: [top, bottom]
    applied: [reflux, steam]
    model: &column
      - - &g11 {gain: 12.8, lags: [16.7min], delay: 1min}
        - &g12 {gain: -18.9, lags: [21min], delay: 3min}
      - - &g21 {gain: 6.6, lags: [10.9min], delay: 7min}
        - &g22 {gain: -19.4, lags: [14.4min], delay: 3min}
  AIC1: {type: pid, task: control, pv: ahead.out1, sp: 96, mode: auto, action: reverse, kp: 0.5, ti: 8min}
  AIC2: {type: pid, task: control, pv: ahead.out2, sp: 2, mode: auto, action: direct, kp: 0.2, ti: 8min}
  apart:
    type: decoupler
    task: control
    inputs: [AIC1.out, AIC2.out]
    out: [reflux, steam]
    model: *column

models:
  column:
    type: transfer-matrix
    model:                          # the third input is the feed
      - [*g11, *g12, {gain: 3.8, lags: [14.9min], delay: 8.1min}]
      - [*g21, *g22, {gain: 4.9, lags: [13.2min], delay: 3.4min}]
    rest: {in: [1.95, 1.71, 2.45], out: [96, 2]}
    ports: {in1: reflux, in2: steam, out1: top, out2: bottom}

scenarios:
  step:
    description: The top composition rises by 1 %
    duration: 90min
    events:
      - {at: 5min, set: {AIC1.sp: 97}}
    expect:
      - {after: 45min, always: abs(top - 97) < 0.05 and abs(bottom - 2) < 0.05}

  feed:
    duration: 2h
    events:
      - {at: 5min, set: {column.in3: 2.79}}
    expect:
      - {after: 80min, always: abs(top - 96) < 0.05 and abs(bottom - 2) < 0.05}

  limit:
    description: With the steam forced, the bottom loop tracks and the top one still holds its set point
    duration: 4h
    events:
      - {at: 5min, force: {steam: 1.6}}
      - {at: 2h, force: {steam: null}}
    expect:
      - {after: 90min, before: 2h, always: AIC2.actual_mode == "tracking" and abs(top - 96) < 0.05}
      - {after: 200min, always: abs(top - 96) < 0.05 and abs(bottom - 2) < 0.05}
