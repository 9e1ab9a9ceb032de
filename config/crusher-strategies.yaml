# Hacker's (1993) ways of running the crusher plant, chosen by setting `strategy.value`:
#
#   0  by hand: the gap is `hand_gap`, the gates are open, and the supervisor cycles both stages
#   1  the gap holds the secondary level, and the gates the tertiary level
#   2  the gap holds the secondary level; the gates are open, and the supervisor cycles the tertiaries
#   3  the gap holds the tertiary level; the gates are open, and the supervisor cycles the secondaries
#   4  strategy 1, crossing over to 3 under a heavy feed. Hacker proposed this, and gave no design
#
# As in the thesis, only bins C and E are watched, and the crushers work in pairs. The example
# crusher-plant has every instrument, and a drive for each crusher.
version: 1
name: crusher-strategies
description: Manual operation, three IMC strategies and a crossover on the crusher plant

tasks:
  main: {period: 2s}                # the supervisor
  control: {period: 10s}            # the loops, as in the thesis

devices:
  probe_c:
    <<: &probe {type: level-probe, link: "tcp://127.0.0.1:5020", empty: 7, full: 1}
    unit_id: 11
    inputs: {secondary_level: {range: [0, 100], unit: "%", label: LI2211}}
  probe_e:
    <<: *probe
    unit_id: 13
    inputs: {tertiary_level: {range: [0, 100], unit: "%", label: LI2311}}
  scale:
    type: weightometer
    link: tcp://127.0.0.1:5020
    unit_id: 21
    inputs: {product: {range: [0, 1000], label: WI2292}}
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    task: control                   # a change is written at once; this only repeats it
    outputs:
      gap: {holding: 0, type: float32, range: [17, 25], unit: mm, safe: hold}
      gate: {holding: 2, type: float32, range: [0, 1], safe: 0}
      run_headfeed: {coil: 0, safe: false}
      run_secondaries: {coil: 1, safe: false}
      run_tertiaries: {coil: 2, safe: false}

blocks:
  strategy: {type: value, value: 1, limits: [0, 4]}
  hand_gap: {type: value, value: 22, limits: [17, 25], unit: mm}
  gap_cap: {type: value, value: 25, limits: [17, 25], unit: mm, description: The widest gap of strategies 1 and 2}

  # The headfeed is not measured, so the crossover goes by the product. An overloaded strategy 1 makes less
  # of that, not more, so full bins count as a heavy feed too.
  throughput: {type: moving-mean, in: product, window: 3h, weighting: exponential, unit: t/h}
  backed_up:
    type: timer
    kind: off-delay
    when: previous(tertiary_high.tripped) or previous(secondary_high.tripped)
    time: 3h
  heavy: {type: latch, set: throughput.out > 400 or backed_up.out, reset: throughput.out < 380, dominant: set}
  active:
    type: calc
    description: The strategy in force. It stays as it is while the product cannot be weighed
    expr: >-
      round(strategy.out) if strategy.out < 3.5
      else previous(active.out) if bad(heavy.out)
      else 3 if heavy.out else 1
    initial: 1

  headfeed: {type: motor, run: true, out: run_headfeed}
  secondaries: {type: motor, run: true, out: run_secondaries}
  tertiaries: {type: motor, run: true, out: run_tertiaries}

  # LC1 has the gap. Under strategy 3 it passes on what LC3 asks for; otherwise LC3 follows it.
  LC1:
    <<: &loop {type: imc, task: control, sp: 50, mode: auto, lambda: 0.3h}
    pv: secondary_level
    model: {gain: -40.5, integrator: true, per: 1h}
    limits: [17, 25]
    pause: not secondaries.out
    track: {when: active.out == 0 or active.out == 3, value: other_gap.out}
  LC3:
    <<: *loop
    pv: tertiary_level
    model: {gain: 28, integrator: true, per: 1h}
    limits: [17, 25]
    initial: 19.2
    pause: not secondaries.out
    track: {when: active.out != 3, value: previous(capped.out)}
  other_gap: {type: calc, task: control, expr: LC3.out if active.out == 3 else hand_gap.out}
  widest: {type: calc, task: control, expr: gap_cap.out if 1 <= active.out <= 2 else 25}
  capped: {type: selector, task: control, select: low, inputs: [LC1.out, widest.out]}
  gap_lag: {type: lag, task: control, in: capped.out, time: 2min, pause: not secondaries.out, out: gap}

  LC2:
    <<: *loop
    pv: tertiary_level
    model: {gain: -139.32, integrator: true, per: 1h}
    limits: [0, 1]
    pause: not tertiaries.out
    track: {when: active.out != 1, value: 1}
  gate_lag: {type: lag, task: control, in: LC2.out, time: 2min, out: gate}

interlocks:                         # the supervisor, with the limits of each strategy
  secondary_low:
    when: secondary_level < (40 if active.out == 3 else 20)
    until: secondary_level > (40 if 1 <= active.out <= 2 else 60)
    reset: auto
    outputs: {run_secondaries: false}
  tertiary_low:
    when: tertiary_level < 20
    until: tertiary_level > (60 if active.out == 0 else 80 if active.out == 2 else 40)
    reset: auto
    outputs: {run_tertiaries: false}
  tertiary_high:
    when: tertiary_level > (90 if active.out == 2 else 80)
    until: tertiary_level < 60
    reset: auto
    outputs: {run_secondaries: false}
  secondary_high:
    when: secondary_level > 80
    until: secondary_level < 60
    reset: auto
    outputs: {run_headfeed: false}

alarms:
  overloaded: {when: secondary_high.tripped, message: The headfeed is cut because the secondary bins are full}

models:
  plant:
    type: crusher-plant
    ports:
      {level_c: secondary_level, level_e: tertiary_level, product: product, run_headfeed: run_headfeed,
       gap_c: gap, gap_d: gap, run_c: run_secondaries, run_d: run_secondaries,
       gate_e: gate, gate_f: gate, run_e: run_tertiaries, run_f: run_tertiaries}

scenarios:
  strategy-1:
    description: A surge and a gap in the feed, as in the next three. The bins take up both, and nothing stops
    duration: 40min
    events:
      - &surge {at: 5min, set: {plant.headfeed: 700}}
      - &lull {at: 15min, set: {plant.headfeed: 100}}
      - &usual {at: 30min, set: {plant.headfeed: 320}}
    expect:
      - &safe {always: 19 < plant.level_c < 81 and 19 < plant.level_e < 91 and plant.spill_total == 0}
      - {always: run_headfeed and run_secondaries and run_tertiaries}
    measure: &figures
      product: {of: plant.product}
      pass_rate: {of: plant.pass_rate}
      recycle: {of: plant.recycle_ratio}
      secondary: {of: plant.level_c, within: [40, 60], output: gap}
      tertiary: {of: plant.level_e, within: [40, 60]}

  strategy-2:
    description: The open gates draw the tertiary bins down until the supervisor stops their crushers
    duration: 40min
    events: [{at: 0s, set: {strategy.value: 2}}, *surge, *lull, *usual]
    expect: [*safe, {always: run_secondaries}, {eventually: tertiary_low.tripped}]
    measure: *figures

  strategy-3:
    description: The secondary bins take the surge, and the gap stays wide
    duration: 40min
    events: [{at: 0s, set: {strategy.value: 3}}, *surge, *lull, *usual]
    expect: [*safe, {always: run_tertiaries}, {eventually: secondary_low.tripped}, {after: 30min, always: gap > 21}]
    measure: *figures

  by-hand:
    description: A fixed gap of 22 mm, with only the supervisor to look after the bins
    duration: 40min
    events: [{at: 0s, set: {strategy.value: 0}}, *surge, *lull, *usual]
    expect: [*safe, {eventually: secondary_low.tripped}, {after: 15min, always: abs(gap - 22) < 0.01}]
    measure: *figures

  gap-cap:
    description: Under too much feed, the cap keeps the gap where the plant makes the most
    duration: 22min
    events:
      - {at: 0s, set: {gap_cap.value: 21.2, plant.headfeed: 700}}
    expect: [*safe, {always: gap < 21.201 and run_secondaries}, {eventually: overloaded.active}]
    measure: *figures

  crossover:
    description: A heavy feed hands the gap over to strategy 3, and opens the gates
    duration: 30min
    events:
      - {at: 0s, set: {strategy.value: 4, plant.headfeed: 560}}
    expect:
      - *safe
      - {before: 5min, always: active.out == 1}
      - {after: 28min, always: active.out == 3 and LC2.out == 1}
    measure: *figures
