# The smallest complete plant: one loop, one interlock, one alarm. A good file to start from.
version: 1
name: heater
description: A heated tank under PI control, with an overheat interlock

tasks:
  main: {period: 100ms}

devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    unit_id: 1
    timeout: 200ms
    inputs:                         # addresses are zero-based, as on the wire
      TT1: {input: 0, type: uint16, raw: [0, 4095], range: [0, 200], unit: degC, bad: [0xFFFF]}
      FT1: {holding: 10, type: float32, order: CDAB, unit: l/min, label: FT-101}
    outputs:
      HV1: {holding: 0, type: uint16, raw: [0, 4095], range: [0, 100], unit: "%", safe: 0}

blocks:
  TIC1:
    type: pid
    pv: TT1
    out: HV1
    sp: 50
    mode: auto
    action: reverse                 # the output falls as the temperature rises
    limits: [0, 100]
    kp: 2                           # % per degC
    ti: 30s
  margin: {type: calc, expr: 90 - TT1, unit: degC}

interlocks:
  overheat:
    when: TT1 > 90
    for: 2s
    until: TT1 < 80
    outputs: {HV1: 0}

alarms:
  hot: {when: TT1 > 80, until: TT1 < 78, priority: high, message: Heater running hot}

models:                             # used by sim, plant and hil; ignored by run
  tank:
    type: transfer-function
    gain: 0.8
    lags: [40s]
    delay: 8s
    rest: {in: 37.5, out: 50}
    ports: {in: HV1, out: TT1}
  meter: {type: constant, value: 12.5, ports: {out: FT1}}

scenarios:
  step:
    duration: 5min
    events:
      - {at: 30s, set: {TIC1.sp: 60}}
    expect:
      - {after: 4min, always: abs(TT1 - 60) < 0.5}

  overheat:
    duration: 10min
    events:
      - {at: 10s, set: {TIC1.mode: manual, TIC1.out: 100}}
      - {at: 5min, reset: overheat, ack: hot, set: {TIC1.mode: auto}}
    expect:
      - {before: 5min, eventually: overheat.tripped}
      - {never: overheat.tripped and HV1 > 0}
      - {after: 9min, always: abs(TT1 - 50) < 0.5}
