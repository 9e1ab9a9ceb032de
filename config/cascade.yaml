# The temperature loop gives the steam-flow loop its set point. The fast inner loop rejects changes of
# steam pressure before they reach the temperature.
version: 1
name: cascade
description: A temperature loop cascaded onto a steam-flow loop, on two tasks

tasks:
  fast: {period: 200ms}
  slow: {period: 2s}

devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      TT1: {input: 0, type: float32, range: [0, 150], unit: degC}
      FT1: {input: 2, raw: [4000, 20000], range: [0, 1000], unit: kg/h}    # 4-20 mA, read in µA
    outputs:
      FV1: {holding: 0, raw: [4000, 20000], range: [0, 100], unit: "%", safe: 0}

blocks:
  TIC1:
    type: pid
    task: slow
    pv: TT1
    sp: 70
    sp_ramp: 10/min
    mode: auto
    action: reverse
    limits: [0, 1000]
    kp: 20
    ti: 60s
  FIC1:
    type: pid
    task: fast
    pv: FT1
    out: FV1
    sp: TIC1.out
    mode: cascade
    action: reverse
    rate_limit: 10/s
    kp: 0.06
    ti: 2s
  warn_at: {type: value, value: 105, limits: [50, 140], unit: degC}     # for the operator to set

alarms:
  hot: {when: TT1 > warn_at.out, until: TT1 < warn_at.out - 2, message: Vessel running hot}

models:
  valve: {type: transfer-function, gain: 8, lags: [2s], delay: 400ms, rest: {in: 50, out: 400}, ports: {in: FV1, out: FT1}}
  vessel: {type: transfer-function, gain: 0.1, lags: [60s, 5s], delay: 4s, rest: {in: 400, out: 70}, ports: {in: FT1, out: TT1}}

scenarios:
  step:
    duration: 8min
    events:
      - {at: 30s, set: {TIC1.sp: 85}}
    expect:
      - {after: 6min, always: abs(TT1 - 85) < 0.3}

  windup:
    description: A set point that the valve cannot reach does not slow the recovery
    duration: 40min
    events:
      - {at: 30s, set: {TIC1.sp: 120}}
      - {at: 30min, set: {TIC1.sp: 100}}
    expect:
      - {after: 36min, always: abs(TT1 - 100) < 0.5}

  inner-in-manual:
    description: The outer loop tracks while the inner is out of cascade
    duration: 10min
    events:
      - {at: 30s, set: {FIC1.mode: manual, FIC1.out: 40}}
      - {at: 3min, set: {FIC1.mode: cascade}}
    expect:
      - {after: 31s, before: 3min, always: TIC1.actual_mode == "tracking"}
      - {after: 9min, always: abs(TT1 - 70) < 0.3}
