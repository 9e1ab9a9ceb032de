# The Lake Dufault grinding circuit of McDougall (1987), paired as its relative gains suggest (type II).
# Water in the sump makes the cyclone cut finer, and the ore feed keeps the sump's level. Harder ore
# comes back from the cyclone more often, so the loops end up feeding less of it.
version: 1
name: grinding-circuit
description: Product size and sump level of a rod and ball mill circuit under PI control
mimic: grinding-circuit.svg

tasks:
  main: {period: 2s}

devices:
  adc:
    type: analog-in
    link: tcp://127.0.0.1:5020
    max_gap: 16
    inputs:
      size: {channel: 1, range: [50, 100], unit: "%", description: Overflow passing 100 mesh}
      pressure: {channel: 2, range: [0, 100], unit: kPa, description: Cyclone inlet}
  radar:
    type: level-probe
    link: tcp://127.0.0.1:5020
    unit_id: 2
    empty: 3                        # m from the probe
    full: 0.57
    volume: [[0, 0], [2.43, 14.4]]
    inputs:
      level: {unit: m}
  dac:                              # the set points of the weigh feeder and of a local flow loop
    type: analog-out
    link: tcp://127.0.0.1:5020
    unit_id: 3
    outputs:
      ore: {channel: 1, range: [0, 100], unit: t/h, safe: 0}
      water: {channel: 2, range: [0, 100], unit: t/h, safe: 30, description: Enough to keep the pump wet}

blocks:
  AIC1: {type: pid, pv: size, out: water, sp: 81.05, mode: auto, action: reverse, kp: 10, ti: 2min}
  LIC1: {type: pid, pv: level, out: ore, sp: 0.956, mode: auto, action: reverse, kp: 1695, ti: 5min}

interlocks:
  sump_high: {when: level > 2.1, for: 6s, until: level < 1.8, outputs: {ore: 0, water: 30}}

alarms:
  sump_low: {when: level < 0.3, until: level > 0.4, priority: high, message: The pump is about to suck air}
  coarse: {when: size < 78, for: 1min, until: size > 79, suppress: sump_high.tripped, message: Product too coarse}
  overloaded: {when: pressure > 45, for: 30s, until: pressure < 42, message: Cyclone pressure high}

models:
  circuit:
    type: grinding-circuit
    ports: {ore: ore, sump_water: water, overflow_size: size, sump_level: level, pressure: pressure}

scenarios:
  step:
    description: The product is to be 3 % finer
    duration: 15min
    events:
      - {at: 2min, set: {AIC1.sp: 83.48}}
    expect:
      - {after: 10min, always: abs(circuit.overflow_size - 83.48) < 0.05}
    measure:
      size: {of: circuit.overflow_size, target: AIC1.sp, output: water, expect: {iae: [50, 90]}}
      level: {of: circuit.sump_level, target: LIC1.sp, output: ore, expect: {peak_error: [0, 0.02]}}

  hardness:
    description: The ore becomes 50 % harder
    duration: 30min
    events:
      - {at: 1min, set: {circuit.hardness: 50}}
    expect:
      - {never: coarse.active or sump_low.active or overloaded.active}
      - {after: 29min, always: ore < 55 and water > 53}
    measure:
      size: {of: circuit.overflow_size, target: AIC1.sp, weight: ore, expect: {peak_error: [0, 0.15]}}

  flooding:
    description: Both feeds are left wide open in manual, and the interlock keeps the sump from running over
    duration: 15min
    events:
      - {at: 10s, set: {AIC1.mode: manual, AIC1.out: 100, LIC1.mode: manual, LIC1.out: 100}}
    expect:
      - {eventually: sump_high.tripped}
      - {never: circuit.sump_full}
      - {after: 14min, always: ore == 0 and level < 1.8}

  faults:
    description: The size analyser's wire breaks and its loop holds. Then the level probe dies, which trips.
    duration: 5min
    events:
      - {at: 1min, fault: {size: {broken: true}}}
      - {at: 3min, fault: {radar: {silent: true}}}
    expect:
      - {after: 70s, before: 3min, always: AIC1.actual_mode == "manual" and abs(water - 47.8) < 0.2}
      - {after: 4min, always: sump_high.tripped and ore == 0}
