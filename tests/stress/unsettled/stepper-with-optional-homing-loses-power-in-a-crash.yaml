# Found by loopwright stress.
# With seed 17217, the invariant trips-are-written is broken at 20.004s: AO1 is 28.0108 at its device, and not
# 20: trip1 is tripped
# To see it happen, give this file to loopwright sim. The scenario is found.
version: 1
name: generated-17217

tasks:
  main: {period: 1s}

devices:
  modbus1: {type: modbus, link: tcp://127.0.0.1:15021, inputs: {AI1: {input: 0, type: float32}}}
  modbus2: {type: modbus, link: tcp://127.0.0.1:15021, inputs: {AI2: {holding: 0}, DI2: {discrete: 0}}}
  stepper1:
    type: stepper
    link: tcp://127.0.0.1:15021
    homing: optional
    outputs: {AO1: {safe: 20, range: [20, 80], steps_per_unit: 33.33, speed: 60/s, origin: 20}}

blocks:
  pid1: {type: pid, pv: AI1, action: direct, kp: 1.429}
  pid2: {type: pid, pv: AI2, action: reverse, kp: 1.429}
  calc2: {type: calc, expr: pid2.out if bad(pid1.out) else pid1.out}
  lag1: {type: lag, in: calc2.out, time: 2s}
  calc1: {type: calc, expr: (lag1.out + AI3) / 2, out: AO1}

interlocks:
  trip1: {causes: {first: {when: DI2}}, outputs: {AO1: 20}}

models:
  AI3_model: {type: constant, value: 56, ports: {out: AI3}}

scenarios:
  found:
    duration: 22s
    built_in_invariants: [trips-are-written]
    events:
      - {at: 1s, power_cycle: {stepper1: 1s}}
      - {at: 2s, outage: {modbus2: 5s}}
      - {at: 2s, crash: 1s}
