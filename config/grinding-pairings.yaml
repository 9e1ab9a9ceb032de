# Two Lake Dufault grinding circuits side by side, under PI control with McDougall's (1987) servo tunings.
# Line 1 is paired as type I: size by the ore, level by the water. Line 2 is type II, the other way round.
version: 1
name: grinding-pairings
description: Both pairings of the grinding circuit under PI control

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
  AIC1: {type: pid, task: control, pv: size1, out: ore1, sp: 81.05, mode: auto, action: direct, kp: 10, ti: 2min}
  LIC1: {type: pid, task: control, pv: level1, out: water1, sp: 0.956, mode: auto, action: reverse, kp: 3387, ti: 1.385min}
  AIC2: {type: pid, task: control, pv: size2, out: water2, sp: 81.05, mode: auto, action: reverse, kp: 10, ti: 2min}
  LIC2: {type: pid, task: control, pv: level2, out: ore2, sp: 0.956, mode: auto, action: reverse, kp: 1695, ti: 5min}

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
      - {after: 13min, always: abs(size1 - 83.48) < 0.3 and abs(size2 - 83.48) < 0.3}
    measure:
      size1: {of: size1, target: AIC1.sp, output: ore1, expect: {iae: [0, 250]}}
      size2: {of: size2, target: AIC2.sp, output: water2, expect: {iae: [0, 170]}}
      level1: {of: level1, target: LIC1.sp, output: water1, expect: {peak_error: [0, 0.006]}}
      level2: {of: level2, target: LIC2.sp, output: ore2, expect: {peak_error: [0, 0.02]}}
