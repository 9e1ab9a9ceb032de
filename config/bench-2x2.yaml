# The ideal plant on which McDougall (1987) tried out multivariable control: four lags with dead times.
# The loops have Cohen and Coon's settings, which ring without the compensator. To see that, give them
# y1 and y2 as their pv.
version: 1
name: bench-2x2
description: A linear plant of two inputs and two outputs, with a decoupler and dead-time compensation

tasks:
  main: {period: 2s}

devices:
  adc:
    type: analog-in
    link: tcp://127.0.0.1:5020
    max_gap: 16
    inputs:
      y1: {channel: 1, range: [0, 100], unit: "%"}
      y2: {channel: 2, range: [0, 100], unit: "%"}
  dac:
    type: analog-out
    link: tcp://127.0.0.1:5020
    unit_id: 2
    outputs:
      u1: {channel: 1, range: [0, 100], unit: "%", safe: 0}
      u2: {channel: 2, range: [0, 100], unit: "%", safe: 0}

blocks:
  ahead:
    type: dead-time-compensator
    pvs: [y1, y2]
    applied: [u1, u2]
    model: &bench
      - - &g11 {gain: 2, lags: [5min], delay: 1min}
        - &g12 {gain: 1, lags: [40min], delay: 3min}
      - - &g21 {gain: 1, lags: [30min], delay: 2min}
        - &g22 {gain: 2, lags: [20min], delay: 1min}
  C1: {type: pid, pv: ahead.out1, sp: 50, mode: auto, action: reverse, kp: 2.29, ti: 2.35min}
  C2: {type: pid, pv: ahead.out2, sp: 50, mode: auto, action: reverse, kp: 9.04, ti: 3.02min}
  apart: {type: decoupler, inputs: [C1.out, C2.out], out: [u1, u2], model: *bench}

interlocks:
  runaway: {when: y1 > 90 or y2 > 90, for: 10s, outputs: {u1: 0, u2: 0}}

alarms:
  off_target: {when: abs(y1 - C1.sp) > 2 or abs(y2 - C2.sp) > 2, for: 5min, message: A loop is off its set point}

models:
  bench:
    type: transfer-matrix
    model:                          # the third input is the load
      - [*g11, *g12, {gain: 1, lags: [10min]}]
      - [*g21, *g22, {gain: 1, lags: [15min]}]
    rest: {in: [50, 50, 50], out: [50, 50]}
    ports: {in1: u1, in2: u2, out1: y1, out2: y2}

scenarios:
  step:
    description: The first set point rises by 5
    duration: 20min
    events:
      - {at: 2min, set: {C1.sp: 55}}
    expect:
      - {after: 15min, always: abs(y1 - 55) < 0.1 and abs(y2 - 50) < 0.1}
    measure:
      y1: {of: y1, target: C1.sp, output: u1, after: 3min, expect: {ise: [600, 900]}}
      y2: {of: y2, target: C2.sp, output: u2, expect: {peak_error: [0, 0.3]}}

  load:
    description: The load rises by 10, which would move both outputs as far
    duration: 15min
    events:
      - {at: 1min, set: {bench.in3: 60}}
    expect:
      - {never: off_target.active}
    measure:
      y1: {of: y1, target: C1.sp, expect: {peak_error: [0, 1.8]}}
      y2: {of: y2, target: C2.sp, expect: {peak_error: [0, 1.3]}}
