# Holdup control in a Karr reciprocating-plate extraction column, with the rig of Kusuma (1981).
# Shaking the plates faster breaks the kerosene into smaller drops, which rise more slowly, so the
# column holds more of it. The process gain rises steeply as the column nears flooding.
version: 1
name: karr-column
description: Holdup in an extraction column under PI control, through an A/D, a stepper and a D/A
mimic: karr-column.svg

tasks:
  io: {period: 500ms}               # I/O, the interlock and commands
  control: {period: 60s}            # longer than the column's longest dead time

devices:
  adc:
    type: analog-in
    link: tcp://127.0.0.1:5020
    max_gap: 16
    inputs:
      dp:                           # 0.000861 V/Pa
        {channel: 1, signal: V, span: [-4.305, 4.305], range: [-5000, 5000], unit: Pa, description: Differential pressure}
      tacho:                        # 0.72 Hz/V
        {channel: 8, signal: V, range: [0, 7.2], average: 10, unit: Hz, description: Measured plate frequency}
  knob:                             # a stepper turns the speed knob of the plate drive
    type: stepper
    link: rtu:///dev/ttyUSB0?baud=38400&parity=N
    outputs:
      frequency: {range: [1.25, 4.75], steps_per_unit: 111, speed: 9/s, unit: Hz, safe: 1.25}
  dac:
    type: analog-out
    link: tcp://127.0.0.1:5020
    unit_id: 2
    outputs:
      recorder: {channel: 1, signal: V, range: [0, 10], unit: Hz, safe: 0, description: Chart recorder}

blocks:
  # The flows are not wired to the computer: the operator enters them.
  ud: {type: value, value: 1.35, limits: [0, 5], unit: mm/s, description: Kerosene velocity}
  uc: {type: value, value: 0, limits: [0, 10], unit: mm/s, description: Water velocity}
  holdup:                           # Kusuma's correlation; the plates' half-stroke is 0.01275 m
    type: calc
    expr: 0.00023 * dp + 0.002289 * ud.out - 0.002 * uc.out - 0.016 * 0.01275 * tacho + 0.00476
  HIC1:
    type: pid
    task: control
    pv: holdup.out
    sp: 0.02
    mode: auto
    action: reverse
    sp_limits: [0.01, 0.2]
    kp: 40                          # Hz per unit of holdup
    ti: 120s
  ceiling:                          # about 0.1 Hz under the frequency that floods the column at these flows
    {type: calc, expr: 4.86 - 0.134 * ud.out - 0.08 * uc.out, unit: Hz}
  limit: {type: selector, select: low, inputs: [HIC1.out, ceiling.out], out: frequency}
  pen: {type: calc, expr: frequency, out: recorder}

interlocks:
  flooding:
    when: holdup.out > 0.25
    for: 2s
    until: holdup.out < 0.2
    outputs: {frequency: 1.25}

alarms:
  near_flooding: {when: holdup.out > 0.22, until: holdup.out < 0.21, priority: high, message: Close to flooding}

models:
  column:
    type: karr-column
    rest: {holdup: 0.02}
    ripple: 300                     # Pa; its size was not published
    ports: {frequency: frequency, dp: dp}
  tachometer: {type: transfer-function, gain: 1, ports: {in: frequency, out: tacho}}

scenarios:
  step:
    description: The set point steps from 0.02 to 0.05
    duration: 20min
    events:
      - {at: 2min, set: {HIC1.sp: 0.05}}
    measure:
      holdup: {of: column.holdup, target: HIC1.sp, output: frequency}
    expect:
      - {always: column.holdup < 0.052}
      - {after: 15min, always: abs(column.holdup - 0.05) < 0.0015}

  load:
    description: At a holdup of 0.05, the kerosene flow doubles
    duration: 50min
    measure:
      after_the_load: {of: column.holdup, target: HIC1.sp, output: frequency, after: 30min, band: 0.0015}
    events:
      - {at: 0s, set: {HIC1.sp: 0.05}}
      - {at: 30min, set: {column.ud: 2.7, ud.value: 2.7}}
    expect:
      - {never: near_flooding.active}
      - {after: 45min, always: abs(column.holdup - 0.05) < 0.0015}

  limit:
    description: An operator asks for too much, and the frequency limit keeps the column from flooding
    duration: 10min
    events:
      - {at: 1min, set: {column.uc: 3.5, uc.value: 3.5, HIC1.mode: manual, HIC1.out: 4.6}}
    expect:
      - {never: column.flooded or flooding.tripped}
      - {after: 2min, always: 4.35 < frequency < 4.41}

  flooding:
    description: The same, but nobody has entered the water flow. The interlock takes over
    duration: 20min
    events:
      - {at: 1min, set: {column.uc: 3.5, HIC1.mode: manual, HIC1.out: 4.6}}
      - {at: 10min, reset: flooding, set: {HIC1.mode: auto}}
    expect:
      - {before: 10min, eventually: flooding.tripped}
      - {never: flooding.tripped and frequency > 1.26}
      - {after: 10min, always: HIC1.actual_mode != "manual" and not column.flooded}

  tare:
    description: The transducer drifts. It is tared with the kerosene off, and the holdup is right again
    duration: 20min
    events:
      - {at: 0s, set: {column.zero: 60}}
      - {at: 1min, set: {HIC1.mode: manual, HIC1.out: 1.25, column.ud: 0}}
      - {at: 5min, set: {dp.tare: true}}
      - {at: 6min, set: {column.ud: 1.35}}
      - {at: 8min, set: {HIC1.mode: auto, HIC1.sp: 0.03}}
    expect:
      - {after: 10s, before: 1min, always: holdup.out - column.holdup > 0.013}
      - {after: 8min, always: abs(holdup.out - column.holdup) < 0.0002}

  faults:
    description: The loop holds through noise and lost steps, and a broken wire trips the plates to their slowest
    duration: 40min
    events:
      - {at: 0s, set: {HIC1.sp: 0.04}, fault: {dp: {noise: 2.2}, frequency: {lost_steps: 0.1}}}
      - {at: 35min, fault: {dp: {broken: true}}}
    expect:
      - {after: 25min, before: 35min, always: abs(column.holdup - 0.04) < 0.0015}
      - {after: 2110s, always: flooding.tripped and knob.position < 1.26}
