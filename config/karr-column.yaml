# Holdup control in a Karr reciprocating-plate extraction column (Kusuma, 1981).
# Shaking the plates faster breaks the kerosene into smaller drops, which rise more slowly, so the
# column holds more of it. The process gain rises steeply as the column nears flooding.
version: 1
name: karr-column
description: Holdup in an extraction column under PI control, with a flooding interlock

tasks:
  io: {period: 500ms}               # I/O, the interlock and commands
  control: {period: 60s}            # longer than the column's longest dead time

devices:
  rig:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      holdup: {input: 0, type: uint16, raw: [0, 50000], range: [0, 0.5], description: Kerosene volume fraction}
    outputs:
      frequency: {holding: 0, type: uint16, raw: [0, 50000], range: [0, 5], unit: Hz, safe: 1.25}

blocks:
  HIC1:
    type: pid
    task: control
    pv: holdup
    out: frequency
    sp: 0.02
    mode: auto
    action: reverse
    limits: [1.25, 4.75]
    sp_limits: [0.01, 0.2]
    kp: 40                          # Hz per unit of holdup
    ti: 120s

interlocks:
  flooding:
    when: holdup > 0.25
    for: 2s
    until: holdup < 0.2
    outputs: {frequency: 1.25}

alarms:
  near_flooding: {when: holdup > 0.22, until: holdup < 0.21, priority: high, message: Close to flooding}

models:
  column:
    type: karr-column
    rest: {holdup: 0.02}
    ports: {frequency: frequency, holdup: holdup}

scenarios:
  step:
    description: The set point steps from 0.02 to 0.05
    duration: 20min
    events:
      - {at: 2min, set: {HIC1.sp: 0.05}}
    expect:
      - {always: holdup < 0.052}
      - {after: 15min, always: abs(holdup - 0.05) < 0.0015}

  load:
    description: At a holdup of 0.05, the kerosene flow doubles
    duration: 60min
    events:
      - {at: 0s, set: {HIC1.sp: 0.05}}
      - {at: 30min, set: {column.ud: 2.7}}
    expect:
      - {never: near_flooding.active}
      - {after: 45min, always: abs(holdup - 0.05) < 0.0015}

  flooding:
    description: An operator runs the plates too fast, and the interlock takes over
    duration: 20min
    events:
      - {at: 1min, set: {column.uc: 3.5, HIC1.mode: manual, HIC1.out: 4.6}}
      - {at: 10min, reset: flooding, set: {HIC1.mode: auto}}
    expect:
      - {before: 10min, eventually: flooding.tripped}
      - {never: flooding.tripped and frequency > 1.251}
      - {after: 10min, always: HIC1.actual_mode != "manual" and not column.flooded}
