# The jacketed batch reactor of Olgun (1977). Its model is a Python class in batch_reactor.py, beside this file.
# The reaction gives off heat, and speeds up as the batch warms, so it runs away without cooling.
version: 1
name: batch-reactor
description: A plant written as a Python class, with an implicit equation

tasks:
  main: {period: 2s}

devices:
  adc:
    type: analog-in
    link: tcp://127.0.0.1:5020
    inputs:
      TT1: {channel: 1, range: [30, 130], unit: degC, description: In the thermowell}
  dac:
    type: analog-out
    link: tcp://127.0.0.1:5020
    unit_id: 2
    outputs:
      CV1: {channel: 1, range: [0, 100], unit: "%", safe: 100, description: Cooling water}

blocks:
  TIC1: {type: pid, pv: TT1, out: CV1, sp: 70, mode: auto, action: direct, initial: 60, band: 10, ti: 2min}

interlocks:
  runaway:
    when: TT1 > 76
    until: TT1 < 72
    outputs: {CV1: 100}

alarms:
  hot: {when: TT1 > 75, until: TT1 < 74, priority: high, message: The batch is running hot}

models:
  reactor:
    type: batch_reactor.py:BatchReactor
    tolerance: 1e-6
    ports: {valve: CV1, well: TT1}

scenarios:
  batch:
    description: The loop catches the first rush of heat
    duration: 4min
    expect:
      - {never: hot.active}
      - {after: 3min, always: abs(TT1 - 70) < 1.5}
    measure:
      temperature: {of: reactor.batch, target: TIC1.sp, output: CV1, expect: {peak_error: [3.5, 4.5]}}

  throttled:
    description: An operator leaves too little cooling on, and the interlock opens the valve
    duration: 2min
    events:
      - {at: 0s, set: {TIC1.mode: manual, TIC1.out: 60}}
    expect:
      - {eventually: runaway.tripped}
      - {never: runaway.tripped and CV1 < 100}
    measure:
      temperature: {of: reactor.batch, expect: {max: [76, 85]}}
