# The Karr column of Kusuma (1981) under his best fixed scheme: PI with feedforward from the set point and
# from the kerosene flow. To see what that gains over plain PI:
#   loopwright sim karr-feedforward --compare karr-column --report karr.html
version: 1
name: karr-feedforward
description: The extraction column with set-point and load feedforward

tasks:
  io: {period: 1s}
  control: {period: 60s}

devices:
  adc:
    type: analog-in
    link: tcp://127.0.0.1:5020
    inputs:
      dp: {channel: 1, signal: V, span: [-4.305, 4.305], range: [-5000, 5000], unit: Pa}
  knob:
    type: stepper
    link: rtu:///dev/ttyUSB0?baud=38400&parity=N
    outputs:
      frequency: {range: [1.25, 4.6], steps_per_unit: 111, speed: 9/s, unit: Hz, safe: 1.25}

blocks:
  ud: {type: value, value: 1.35, limits: [0, 5], unit: mm/s, description: Kerosene velocity}
  holdup: {type: calc, expr: 0.00023 * dp + 0.002289 * ud.out - 0.000204 * knob.position + 0.00476, range: [0, 0.25]}
  ahead:                            # moves the plates for the set point, and says what holdup to expect
    type: sp-feedforward
    task: control
    sp: 0.02
    model: {gain: 0.015, lags: [33s], delay: 15s}
  offset:                           # the dead times are left out: their ratio would need a forecast
    type: feedforward
    task: control
    in: ud.out
    load: {gain: 0.022, lags: [14s]}
    model: {gain: 0.028, lags: [30s]}
  both: {type: calc, task: control, expr: ahead.out + offset.out}
  HIC1:
    type: pid
    task: control
    pv: holdup.out
    out: frequency
    sp: ahead.reference
    feedforward: both.out
    mode: cascade
    action: reverse
    kp: 20
    ti: 90s

interlocks:
  flooding: {when: holdup.out > 0.25, for: 2s, until: holdup.out < 0.2, outputs: {frequency: 1.25}}

alarms:
  near_flooding: {when: holdup.out > 0.22, until: holdup.out < 0.21, priority: high}

models:
  column: {type: karr-column, ripple: 300, ports: {frequency: frequency, dp: dp}}

scenarios:
  step:
    description: The set point steps from 0.02 to 0.05
    duration: 20min
    events:
      - {at: 2min, set: {ahead.sp: 0.05}}
    measure:
      holdup: {of: column.holdup, target: ahead.sp, output: frequency, expect: {overshoot: [0, 3], settling: [0, 180]}}

  load:
    description: At a holdup of 0.05, the kerosene flow doubles
    duration: 50min
    events:
      - {at: 0s, set: {ahead.sp: 0.05}}
      - {at: 30min, set: {column.ud: 2.7, ud.value: 2.7}}
    measure:
      after_the_load:
        {of: column.holdup, target: ahead.sp, output: frequency, after: 30min, band: 0.0015, expect: {iae: [0, 1.7]}}
