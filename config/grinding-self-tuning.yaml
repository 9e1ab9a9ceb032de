# Both pairings of the Lake Dufault circuit under the multivariable self-tuner, with McDougall's (1987) period,
# weightings, dead times and orders. Each loop also forecasts from the other's output. For the first 35 min
# the weighting controls as a plain PI, while steps of the set point give the estimators something to learn.
version: 1
name: grinding-self-tuning
description: Both pairings of the grinding circuit under the multivariable self-tuner

tasks:
  io: {period: 2s}
  control: {period: 18s}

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
  AIC1: &tuner
    type: self-tuning
    task: control
    mode: auto
    learn_for: 35min
    pv: size1
    out: ore1
    sp: 81.05
    weighting: {kp: 5, ti: 2min}
    b0: -0.0124                     # the answer in one period, from the linear model
    orders: {a: 2, b: 2}
    inputs: [{signal: previous(water1), order: 2}]
  LIC1:
    <<: *tuner
    pv: level1
    out: water1
    sp: 0.956
    weighting: {kp: 412, ti: 1.385min}
    b0: 0.0015                      # in two periods, since it forecasts two ahead
    delay: 18s
    orders: {a: 2, b: 3}
    inputs: [{signal: previous(ore1), order: 3}]
  AIC2:
    <<: *tuner
    pv: size2
    out: water2
    b0: 0.04
    delay: 18s
    orders: {a: 2, b: 3}
    inputs: [{signal: previous(ore2), order: 3}]
  LIC2:
    <<: *tuner
    pv: level2
    out: ore2
    sp: 0.956
    weighting: {kp: 206, ti: 5min}
    b0: 0.0012
    delay: 54s
    orders: {a: 2, b: 5}
    inputs: [{signal: previous(water2), order: 5}]

interlocks:
  sump1_high: {when: level1 > 2.1, for: 6s, until: level1 < 1.8, outputs: {ore1: 0, water1: 30}}
  sump2_high: {when: level2 > 2.1, for: 6s, until: level2 < 1.8, outputs: {ore2: 0, water2: 30}}

alarms:
  sump_low: {when: level1 < 0.3 or level2 < 0.3, priority: high, message: A pump is about to suck air}

models:
  line1: {type: grinding-circuit, ports: {ore: ore1, sump_water: water1, overflow_size: size1, sump_level: level1}}
  line2: {type: grinding-circuit, ports: {ore: ore2, sump_water: water2, overflow_size: size2, sump_level: level2}}

scenarios:
  learning:
    description: Three steps to learn from, and a fourth under the estimates
    duration: 50min
    events:
      - {at: 10min, set: {AIC1.sp: 82.27, AIC2.sp: 82.27}}
      - {at: 20min, set: {AIC1.sp: 79.83, AIC2.sp: 79.83}}
      - {at: 30min, set: {AIC1.sp: 81.05, AIC2.sp: 81.05}}
      - {at: 40min, set: {AIC1.sp: 82.27, AIC2.sp: 82.27}}
    expect:
      - {after: 40min, eventually: AIC1.learning and AIC2.learning}
      - {never: AIC1.fallback or LIC1.fallback or AIC2.fallback or LIC2.fallback}
      - {after: 49min, always: abs(size1 - 82.27) < 0.1 and abs(size2 - 82.27) < 0.1}
    measure:
      size1: {of: size1, target: AIC1.sp, output: ore1, after: 39min, expect: {iae: [0, 200]}}
      size2: {of: size2, target: AIC2.sp, output: water2, after: 39min, expect: {iae: [0, 200]}}
