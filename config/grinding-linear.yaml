# How far the linear model of the Lake Dufault circuit can be trusted (McDougall, 1987). Line 1 is the
# nonlinear circuit and line 2 the linear one, under the same type I loops. The linear one swings more.
version: 1
name: grinding-linear
description: The grinding circuit beside its linear model, under the same loops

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
  AIC1: &size {type: pid, task: control, pv: size1, out: ore1, sp: 81.05, mode: auto, action: direct, kp: 10, ti: 2min}
  LIC1: &level {type: pid, task: control, pv: level1, out: water1, sp: 0.956, mode: auto, action: reverse, kp: 3387, ti: 1.385min}
  AIC2: {<<: *size, pv: size2, out: ore2}
  LIC2: {<<: *level, pv: level2, out: water2}

interlocks:
  sump1_high: {when: level1 > 2.1, for: 6s, until: level1 < 1.8, outputs: {ore1: 0, water1: 30}}
  sump2_high: {when: level2 > 2.1, for: 6s, until: level2 < 1.8, outputs: {ore2: 0, water2: 30}}

alarms:
  sump_low: {when: level1 < 0.3 or level2 < 0.3, priority: high, message: A pump is about to suck air}

models:
  line1: {type: grinding-circuit, ports: {ore: ore1, sump_water: water1, overflow_size: size1, sump_level: level1}}
  line2: {type: grinding-circuit, linear: true, ports: {ore: ore2, sump_water: water2, overflow_size: size2, sump_level: level2}}

scenarios:
  step:
    description: The product is to be 3 % finer
    duration: 20min
    events:
      - {at: 1min, set: {AIC1.sp: 83.48, AIC2.sp: 83.48}}
    expect:
      - {after: 18min, always: abs(size1 - 83.48) < 0.05 and abs(size2 - 83.48) < 0.5}
    measure:
      nonlinear: {of: size1, target: AIC1.sp, output: ore1, expect: {overshoot: [0, 15]}}
      linear: {of: size2, target: AIC2.sp, output: ore2, expect: {overshoot: [40, 80]}}
