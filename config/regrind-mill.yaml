# The open-circuit regrind mill of Adel, Ulsoy and Sastry (1983). The feed rate holds the fineness of the product,
# which is analysed every 15 min, 7.5 min late. The gains are theirs, per sample. The pulses of ore stand in for
# theirs, which are lost.
version: 1
name: regrind-mill
description: Sampled P, PI and PID on a mill whose ore changes every four hours

tasks:
  io: {period: 2s}
  analyser: {period: 15min}

devices:
  adc:
    type: analog-in
    link: tcp://127.0.0.1:5020
    poll: 30s
    inputs:
      AT1: {channel: 1, range: [0, 400], unit: m2/kg, description: Specific surface of the product}
  dac:
    type: analog-out
    link: tcp://127.0.0.1:5020
    unit_id: 2
    poll: 30s
    outputs:
      FEED: {channel: 1, range: [0, 20000], unit: kg/h, safe: 0}
      ORE_SURFACE: {channel: 2, range: [0, 150], unit: m2/kg, safe: 75}
      ORE_GRINDABILITY: {channel: 3, range: [50000, 150000], unit: m2/kWh, safe: 100000}

blocks:
  AIC1:
    type: pid
    task: analyser
    pv: AT1
    out: FEED
    sp: 175
    mode: auto
    action: direct                  # too fine a product calls for more feed
    limits: [2000, 20000]
    form: parallel
    per: 15min
    kp: 200
    ki: 240
    kd: 240
    derivative_filter: off
  # Test signals for the ore. They reach the model through two spare channels of the D/A.
  surface: {type: pulse-train, task: analyser, out: ORE_SURFACE, base: 52.5, amplitude: 45, period: 8h}
  grindability: {type: pulse-train, task: analyser, out: ORE_GRINDABILITY, base: 97500, amplitude: 5000, period: 8h}

interlocks:
  overload:                         # our own limit: the source has none
    when: FEED > 19000
    for: 30min
    outputs: {FEED: 5000}

alarms:
  off_grade: {when: abs(AT1 - 175) > 25, until: abs(AT1 - 175) < 20, message: The product is off grade}

models:
  mill:
    type: regrind-mill
    analyser_delay: 7.5min
    ports: {feed: FEED, analysis: AT1, feed_surface: ORE_SURFACE, grindability: ORE_GRINDABILITY}

scenarios:
  p:
    description: Proportional control leaves an offset
    duration: 5h
    events:
      - {at: 0s, set: {AIC1.kp: 267, AIC1.ki: 0, AIC1.kd: 0}}
    expect: &calm
      - {never: off_grade.active}
    measure:
      fineness: {of: mill.analysis, target: AIC1.sp, weight: FEED, output: FEED, expect: {mean_error: [5.5, 7.5]}}

  pi:
    description: The integral removes it
    duration: 5h
    events:
      - {at: 0s, set: {AIC1.kp: 186, AIC1.ki: 108, AIC1.kd: 0}}
    expect: *calm
    measure:
      fineness: {of: mill.analysis, target: AIC1.sp, weight: FEED, output: FEED, expect: {mean_error: [2.5, 4]}}

  pid:
    description: The least error, for the most movement of the feed
    duration: 5h
    expect: *calm
    measure:
      fineness: {of: mill.analysis, target: AIC1.sp, weight: FEED, output: FEED, expect: {mean_error: [1, 2.5]}}

  overfed:
    description: An operator doubles the feed, and the interlock cuts it back
    duration: 1h
    events:
      - {at: 0s, set: {AIC1.mode: manual, AIC1.out: 20000, surface.amplitude: 0}}
    expect:
      - {before: 30min, eventually: off_grade.active}
      - {after: 31min, always: overload.tripped}
      - {never: overload.tripped and FEED > 5001}
    measure:
      fineness: {of: mill.surface, expect: {min: [120, 140]}}
