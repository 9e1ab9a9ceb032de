# Both pairings of the Lake Dufault circuit with a dead-time compensator (Ogunnaike and Ray, 1979), built on
# the linear model. That model has dead times which the circuit lacks, so the gains are lower than under plain
# PI. McDougall (1987) kept line 1's level gain at 3387, but here the water then cycles.
version: 1
name: grinding-compensated
description: Both pairings of the grinding circuit with dead-time compensation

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
  ahead1: &ahead
    type: dead-time-compensator
    task: control
    pvs: [size1, level1]
    applied: [ore1, water1]
    model:
      - [{gain: -0.179, lags: [4.18min]}, {gain: 0.337, lags: [2.32min], delay: 0.18min}]
      - [{gain: 0.161, lags: [77.6min], delay: 0.62min}, {gain: 0.199, lags: [80.1min], delay: 0.1min}]
  AIC1: {type: pid, task: control, pv: ahead1.out1, out: ore1, sp: 81.05, mode: auto, action: direct, kp: 10, ti: 2min}
  LIC1: {type: pid, task: control, pv: ahead1.out2, out: water1, sp: 0.956, mode: auto, action: reverse, kp: 1695, ti: 1.385min}
  ahead2: {<<: *ahead, pvs: [size2, level2], applied: [ore2, water2]}
  AIC2: {type: pid, task: control, pv: ahead2.out1, out: water2, sp: 81.05, mode: auto, action: reverse, kp: 3, ti: 2min}
  LIC2: {type: pid, task: control, pv: ahead2.out2, out: ore2, sp: 0.956, mode: auto, action: reverse, kp: 412, ti: 5min}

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
      - {after: 13min, always: abs(size1 - 83.48) < 0.6 and abs(size2 - 83.48) < 0.6}
    measure:
      size1: {of: size1, target: AIC1.sp, output: ore1, expect: {iae: [0, 280]}}
      size2: {of: size2, target: AIC2.sp, output: water2, expect: {iae: [0, 550]}}
      level1: {of: level1, target: LIC1.sp, output: water1, expect: {peak_error: [0, 0.02]}}
      level2: {of: level2, target: LIC2.sp, output: ore2, expect: {peak_error: [0, 0.03]}}
