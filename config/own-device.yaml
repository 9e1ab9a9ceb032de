# The type of `bath` is a Python class in bath.py, beside this file.
version: 1
name: own-device
description: A device with a protocol of its own, written in Python beside its emulator

tasks:
  main: {period: 1s}

devices:
  bath: {type: bath.py:Bath, host: 127.0.0.1, port: 5025, temperature: TT1, power: HV1}

blocks:
  TIC1: {type: pid, pv: TT1, out: HV1, sp: 20, mode: auto, action: reverse, kp: 3, ti: 20s, on_bad: 0}

models:
  water: {type: transfer-function, gain: 0.6, lags: [20s], rest: {in: 0, out: 20}, ports: {in: HV1, out: TT1}}

scenarios:
  warm-up:
    description: It reaches the set point, and the heat goes off when the sensor breaks
    duration: 3min
    events:
      - {at: 10s, set: {TIC1.sp: 40}}
      - {at: 150s, fault: {TT1: {broken: true}}}
    expect:
      - {after: 2min, before: 145s, always: abs(TT1 - 40) < 0.1}
      - {after: 170s, always: bad(TT1) and HV1 == 0}
