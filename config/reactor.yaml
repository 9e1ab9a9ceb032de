# A jacketed reactor, to show the blocks that stand between loops and valves. One temperature loop works a
# cooling and a heating valve. The feed is ratioed to a wild flow, unless the pressure loop must cut it back.
version: 1
name: reactor
description: Split range, an override selector, ratio, feedforward and a voted measurement

tasks:
  main: {period: 1s}

devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      TT1A: &thermometer {input: 0, type: float32, range: [0, 150], unit: degC}
      TT1B: {<<: *thermometer, input: 2}
      TT1C: {<<: *thermometer, input: 4}
      FT1: {input: 6, type: float32, range: [0, 100], unit: kg/h, description: The wild flow}
      FT2: {input: 8, type: float32, range: [0, 200], unit: kg/h, description: The feed}
      PT1: {input: 10, type: float32, range: [0, 10], unit: bar}
    outputs:
      cooling: {holding: 0, type: float32, range: [0, 100], unit: "%", safe: 100}
      heating: {holding: 2, type: float32, range: [0, 100], unit: "%", safe: 0}
      FV2: {holding: 4, type: float32, range: [0, 100], unit: "%", safe: 0}

blocks:
  TT1: {type: selector, select: median, inputs: [TT1A, TT1B, TT1C], unit: degC, range: [0, 150]}
  warming:                          # more feed gives more heat of reaction
    type: feedforward
    in: FT2
    load: {gain: 0.3, lags: [100s], delay: 15s}
    model: {gain: 1, lags: [120s], delay: 10s}
  TIC1:
    type: imc
    pv: TT1.out
    sp: 80
    mode: auto
    feedforward: warming.out
    model: {gain: 1, lags: [120s], delay: 10s}
    lambda: 40s
  jacket:
    type: split-range
    in: TIC1.out
    out: [cooling, heating]
    ranges: [{from: [0, 50], to: [100, 0]}, {from: [50, 100], to: [0, 100]}]

  wild: {type: lag, in: FT1, time: 5s}
  wanted: {type: ratio, in: wild.out, ratio: 2, unit: kg/h}
  FIC2: {type: pid, pv: FT2, sp: wanted.out, mode: cascade, action: reverse, kp: 0.3, ti: 5s}
  PIC1: {type: pid, pv: PT1, sp: 6, mode: auto, action: reverse, kp: 10, ti: 30s}
  lower: {type: selector, select: low, inputs: [FIC2.out, PIC1.out], out: FV2}
  fed: {type: totaliser, in: FT2, per: 1h, unit: kg}

models:
  supply: {type: constant, value: 40, ports: {out: FT1}}
  vessel:
    type: transfer-matrix
    model:                          # from cooling, heating and the feed valve
      - [{gain: -0.5, lags: [120s], delay: 10s}, {gain: 0.5, lags: [120s], delay: 10s}, {gain: 0.6, lags: [100s], delay: 20s}]
      - [{gain: 0}, {gain: 0}, {gain: 2, lags: [5s]}]
      - [{gain: 0}, {gain: 0}, {gain: 0.1, lags: [30s], delay: 2s}]
    rest: {in: [0, 20, 40], out: [80, 80, 4]}
    ports: {in1: cooling, in2: heating, in3: FV2, out1: TT1A, out2: FT2, out3: PT1}
  second: {type: transfer-function, gain: 1, ports: {in: TT1A, out: TT1B}}
  third: {type: transfer-function, gain: 1, ports: {in: TT1A, out: TT1C}}

scenarios:
  surge:
    description: The wild flow doubles. The pressure loop takes the feed, and the jacket turns to cooling
    duration: 30min
    events:
      - {at: 1min, set: {supply.value: 80}}
      - {at: 20min, set: {supply.value: 40}}
    expect:
      - {before: 1min, always: abs(heating - 20) < 0.01 and abs(FV2 - 40) < 0.01}
      - {always: abs(TT1.out - 80) < 1 and PT1 < 6.5}
      - {never: cooling > 0 and heating > 0}
      - {after: 10min, before: 20min, always: lower.selected == 2 and abs(PT1 - 6) < 0.01 and cooling > 0}
      - {after: 22min, always: lower.selected == 1 and abs(FT2 - 80) < 0.5}
    show: [fed.out]

  thermometer:
    description: One thermometer of the three drifts away, and then breaks
    duration: 20min
    events:
      - {at: 1min, fault: {TT1B: {drift: 5/min}}}
      - {at: 10min, fault: {TT1B: {broken: true}}}
    expect:
      - {always: abs(TT1A - 80) < 0.01 and TIC1.actual_mode == "auto"}
