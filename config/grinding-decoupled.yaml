# The loops of grinding-pairings with McDougall's (1987) dynamic decouplers. On line 2 a change of size then
# hardly moves the level; line 1 gains little. For a static decoupler, add `dynamic: false`.
version: 1
name: grinding-decoupled
description: Both pairings of the grinding circuit with decouplers

tasks:
  io: {period: 2s}
  control: {period: 6s}

devices:
  adc:
    type: analog-in
    link: tcp://127.0.0.1:5020
    max_gap: 16
    inputs:
      size1: {channel: 1, range: [50, 100], unit: "%"}
      size2: {channel: 2, range: [50, 100], unit: "%"}
      level1: {channel: 3, range: [0, 2.43], unit: m}
      level2: {channel: 4, range: [0, 2.43], unit: m}
  dac:
    type: analog-out
    task: control
    link: tcp://127.0.0.1:5020
    unit_id: 2
    outputs:
      ore1: {channel: 1, range: [0, 100], unit: t/h, safe: 0}
      ore2: {channel: 2, range: [0, 100], unit: t/h, safe: 0}
      water1: {channel: 3, range: [0, 100], unit: t/h, safe: 30}
      water2: {channel: 4, range: [0, 100], unit: t/h, safe: 30}

blocks:
  AIC1: {type: pid, task: control, pv: size1, sp: 81.05, mode: auto, action: direct, kp: 10, ti: 2min}
  LIC1: {type: pid, task: control, pv: level1, sp: 0.956, mode: auto, action: reverse, kp: 3387, ti: 1.385min}
  apart1:                           # type I is unstable with the model's own leads, so they are cut to 1 min
    type: decoupler
    task: control
    inputs: [AIC1.out, LIC1.out]
    out: [ore1, water1]
    terms:
      - [{gain: 1}, {gain: 1.88, leads: [1min], lags: [2.32min], delay: 0.18min}]
      - [{gain: -0.809, leads: [1min], lags: [77.6min], delay: 0.52min}, {gain: 1}]
  AIC2: {type: pid, task: control, pv: size2, sp: 81.05, mode: auto, action: reverse, kp: 10, ti: 2min}
  LIC2: {type: pid, task: control, pv: level2, sp: 0.956, mode: auto, action: reverse, kp: 1695, ti: 5min}
  apart2:                           # type II, straight from the linear model
    type: decoupler
    task: control
    inputs: [AIC2.out, LIC2.out]
    out: [water2, ore2]
    model:
      - [{gain: 0.337, lags: [2.32min], delay: 0.18min}, {gain: -0.179, lags: [4.18min]}]
      - [{gain: 0.199, lags: [80.1min], delay: 0.1min}, {gain: 0.161, lags: [77.6min], delay: 0.62min}]

interlocks:
  sump1_high: {when: level1 > 2.1, for: 6s, until: level1 < 1.8, outputs: {ore1: 0, water1: 30}}
  sump2_high: {when: level2 > 2.1, for: 6s, until: level2 < 1.8, outputs: {ore2: 0, water2: 30}}

alarms:
  sump_low: {when: level1 < 0.3 or level2 < 0.3, priority: high, message: A pump is about to suck air}

models:
  line1: {type: grinding-circuit, ports: {ore: ore1, sump_water: water1, overflow_size: size1, sump_level: level1}}
  line2: {type: grinding-circuit, ports: {ore: ore2, sump_water: water2, overflow_size: size2, sump_level: level2}}

scenarios:
  upsets:
    description: The product is to be 3 % finer, and then the ore becomes 50 % harder
    duration: 27min
    events:
      - {at: 1min, set: {AIC1.sp: 83.48, AIC2.sp: 83.48}}
      - {at: 14min, set: {line1.hardness: 50, line2.hardness: 50}}
    expect:
      - {after: 13min, always: abs(size1 - 83.48) < 0.4 and abs(size2 - 83.48) < 0.4}
    measure:
      size1: {of: size1, target: AIC1.sp, output: ore1, expect: {iae: [0, 400]}}
      size2: {of: size2, target: AIC2.sp, output: water2, expect: {iae: [0, 170]}}
      level1: {of: level1, target: LIC1.sp, output: water1, expect: {peak_error: [0, 0.006]}}
      level2: {of: level2, target: LIC2.sp, output: ore2, expect: {peak_error: [0, 0.004]}}
