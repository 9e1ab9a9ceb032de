# The Karr column under what Kusuma (1981) proposed and did not build: a self-tuner that also learns how to
# answer a change of the kerosene flow. It starts with no idea of that.
version: 1
name: karr-self-tuner
description: The extraction column under a self-tuner that learns its own feedforward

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
  HIC1:
    type: self-tuning
    task: control
    pv: holdup.out
    out: frequency
    sp: 0.02
    mode: auto
    sp_limits: [0.01, 0.2]
    model: {gain: 0.014, lags: [33s], delay: 15s}
    damping: 0.03
    forgetting: 0.95
    inputs: [{signal: ud.out, effect: 0.02}]

interlocks:
  flooding: {when: holdup.out > 0.25, for: 2s, until: holdup.out < 0.2, outputs: {frequency: 1.25}}

alarms:
  near_flooding: {when: holdup.out > 0.22, until: holdup.out < 0.21, priority: high}

models:
  column: {type: karr-column, ripple: 300, ports: {frequency: frequency, dp: dp}}

scenarios:
  loads:
    description: The kerosene flow rises and falls. It meets the third rise far better than the first
    duration: 65min
    events:
      - {at: 0s, set: {HIC1.sp: 0.05}}
      - {at: 15min, set: {column.ud: 2, ud.value: 2}}
      - {at: 25min, set: {column.ud: 1.35, ud.value: 1.35}}
      - {at: 35min, set: {column.ud: 2, ud.value: 2}}
      - {at: 45min, set: {column.ud: 1.35, ud.value: 1.35}}
      - {at: 55min, set: {column.ud: 2, ud.value: 2}}
    measure:
      first: {of: column.holdup, target: HIC1.sp, after: 15min, before: 25min, expect: {peak_error: [0.015, 0.017]}}
      third: {of: column.holdup, target: HIC1.sp, after: 55min, expect: {peak_error: [0, 0.011]}}
    expect:
      - {never: HIC1.fallback}
    show: [HIC1.c1_0, HIC1.c1_1]
