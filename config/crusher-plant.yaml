# The crusher plant of Hacker (1993) with all its instruments, under his strategy 1: the gap of the secondary
# crushers holds the level in their bins (C and D), and radial gates hold the level in the tertiary bins (E and F).
# C and E lead. D and F follow them, as he proposed, and take over while the leader's crusher is stopped by hand.
# The example crusher-strategies compares his other strategies.
version: 1
name: crusher-plant
description: Bin levels in a crusher plant under IMC, with belt scales, level probes, steppers and a supervisor
mimic: crusher-plant.svg

tasks:
  main: {period: 2s}

devices:
  probe_c:                          # ultrasonic, good to 5 %
    <<: &probe {type: level-probe, link: "tcp://127.0.0.1:5020", empty: 7, full: 1, max_rate: 15/min, jitter: 12}
    unit_id: 11
    inputs: {level_c: {<<: &level {range: [0, 100], unit: "%"}, label: LI2211}}
  probe_d: {<<: *probe, unit_id: 12, inputs: {level_d: {<<: *level, label: LI2251}}}
  probe_e: {<<: *probe, unit_id: 13, inputs: {level_e: {<<: *level, label: LI2311}}}
  probe_f: {<<: *probe, unit_id: 14, inputs: {level_f: {<<: *level, label: LI2351}}}
  product_scale:                    # single-idler, good to 5 % of full scale
    <<: &scale {type: weightometer, link: "tcp://127.0.0.1:5021", poll: 10s, belt_speed: 1}
    unit_id: 21
    inputs: {product: {range: [0, 1000], label: WI2292}}
  tertiary_scale: {<<: *scale, unit_id: 22, inputs: {tertiary_feed: {range: [0, 1200], label: WI2392}}}
  recycle_scale: {<<: *scale, unit_id: 23, inputs: {recycle: {range: [0, 750], label: WI2394}}}
  gaps:
    type: analog-out
    link: tcp://127.0.0.1:5022
    outputs:
      gap_c: &gap {channel: 1, range: [17, 25], unit: mm, safe: hold}
      gap_d: {<<: *gap, channel: 2}
  drive_e:
    <<: &drive {type: stepper, link: "tcp://127.0.0.1:5023"}
    unit_id: 1
    outputs: {gate_e: &gate {range: [0, 1], steps_per_unit: 2000, speed: 0.5/s, safe: 0}}
  drive_f: {<<: *drive, unit_id: 2, outputs: {gate_f: *gate}}
  starters:
    type: modbus
    link: tcp://127.0.0.1:5024
    outputs:
      run_headfeed: {coil: 0, safe: false}
      run_c: {coil: 1, safe: false}
      run_d: {coil: 2, safe: false}
      run_e: {coil: 3, safe: false}
      run_f: {coil: 4, safe: false}

blocks:
  # Each runs whenever the supervisor lets it. After a `stop`, it stays stopped until a `start`.
  headfeed: {type: motor, run: true, out: run_headfeed}
  crusher_c: {<<: &crusher {type: motor, run: true}, out: run_c}
  crusher_d: {<<: *crusher, out: run_d}
  crusher_e: {<<: *crusher, out: run_e}
  crusher_f: {<<: *crusher, out: run_f}

  # The bin over a crusher that is out of service fills up, and says nothing about the pair.
  secondary_level: {<<: *level, type: calc, expr: level_d if crusher_c.held else level_c}
  tertiary_level: {<<: *level, type: calc, expr: level_f if crusher_e.held else level_e}

  # To run by hand, put LC1 and LC2 in manual. The followers and the supervisor carry on.
  LC1:
    <<: &loop {type: imc, sp: 50, mode: auto, lambda: 0.3h}
    pv: secondary_level.out
    model: &by_gap {gain: -40.5, integrator: true, per: 1h}
    limits: [17, 21.2]              # the gap cap: any wider, and the tertiaries cannot keep up
    pause: not (crusher_c.out or crusher_d.out)
  gap_c_lag: {type: lag, in: LC1.out, time: 2min, out: gap_c}
  follower_d:
    <<: &follower {type: imc, mode: cascade, lambda: 0.3h}
    pv: level_d
    sp: level_c
    feedforward: LC1.out
    model: *by_gap
    limits: [17, 22]
    pause: not crusher_d.out
    track: {when: crusher_c.held or crusher_d.held, value: LC1.out}
  gap_d_lag: {type: lag, in: follower_d.out, time: 2min, out: gap_d}

  LC2:
    <<: *loop
    pv: tertiary_level.out
    model: {gain: -139.32, integrator: true, per: 1h}
    limits: [0, 1]
    pause: not (crusher_e.out or crusher_f.out)
  gate_e_lag: {type: lag, in: LC2.out, time: 2min, out: gate_e}
  follower_f:
    <<: *follower
    pv: level_f
    sp: level_e
    feedforward: LC2.out
    model: {gain: -275, integrator: true, per: 1h}      # from gate F to level F less level E
    limits: [0, 1]
    pause: not crusher_f.out
    track: {when: crusher_e.held or crusher_f.held, value: LC2.out}
  gate_f_lag: {type: lag, in: follower_f.out, time: 2min, out: gate_f}

  # From the scales' totals, which mean something once they are far more than the 500 t that the bins hold.
  pass_rate: {type: calc, expr: 1 + tertiary_scale.total / product_scale.total}
  recycle_ratio: {type: calc, expr: 100 * recycle_scale.total / (tertiary_scale.total - recycle_scale.total), unit: "%"}

interlocks:
  # The supervisor never lets a bin empty or overflow. An unknown level stops what fills and empties that bin.
  secondary_low:
    <<: &supervisor {for: 4s, reset: auto}
    when: secondary_level.out < 20
    until: secondary_level.out > 40
    outputs: {run_c: false, run_d: false}
  tertiary_low:
    <<: *supervisor
    when: tertiary_level.out < 20
    until: tertiary_level.out > 40
    outputs: {run_e: false, run_f: false}
  tertiary_high:
    <<: *supervisor
    when: tertiary_level.out > 80
    until: tertiary_level.out < 60
    outputs: {run_c: false, run_d: false}
  secondary_high:
    <<: *supervisor
    when: secondary_level.out > 80
    until: secondary_level.out < 60
    outputs: {run_headfeed: false}
  # A follower that has fallen behind must not bare its floor.
  d_low: {<<: *supervisor, when: level_d < 10, until: level_d > 30, outputs: {run_d: false}}
  f_low: {<<: *supervisor, when: level_f < 10, until: level_f > 30, outputs: {run_f: false}}

alarms:
  overloaded: {when: secondary_high.tripped, message: The supervisor has cut the headfeed}
  d_astray: {when: abs(level_d - level_c) > 20, for: 1min, suppress: crusher_c.held or crusher_d.held, message: Bin D is far from bin C}
  f_astray: {when: abs(level_f - level_e) > 20, for: 1min, suppress: crusher_e.held or crusher_f.held, message: Bin F is far from bin E}

models:
  plant:
    type: crusher-plant
    ports:
      {level_c: level_c, level_d: level_d, level_e: level_e, level_f: level_f,
       product: product, tertiary_feed: tertiary_feed, recycle: recycle,
       gap_c: gap_c, gap_d: gap_d, gate_e: gate_e, gate_f: gate_f,
       run_headfeed: run_headfeed, run_c: run_c, run_d: run_d, run_e: run_e, run_f: run_f}

scenarios:
  feed-step:
    description: The headfeed rises by 100 t/h, and every instrument has its random error
    duration: 20min
    events:
      - at: 0s
        set: {plant.headfeed: 420}
        fault:
          {level_c: &echoes {noise: 2.5, spikes: {size: -40, every: 5min}}, level_d: *echoes, level_e: *echoes, level_f: *echoes,
           product: {noise: 25}, tertiary_feed: {noise: 30}, recycle: {noise: 19}}
    expect:
      - {always: 44 < plant.level_c < 58 and 44 < plant.level_e < 58}
      - {always: run_headfeed and run_c and run_d and run_e and run_f}
      - {after: 18min, always: abs(product_scale.total / plant.product_total - 1) < 0.01}
    measure: &figures
      product: {of: plant.product}
      pass_rate: {of: plant.pass_rate}
      recycle: {of: plant.recycle_ratio}
      secondary: {of: plant.level_c, within: [40, 60], output: gap_c}
      tertiary: {of: plant.level_e, within: [40, 60], output: gate_e}

  uneven-split:
    description: The splitters favour C and E. Left alone, C and D would drift 17 % apart in this time
    duration: 20min
    events:
      - {at: 0s, set: {plant.share_c: 0.6, plant.share_e: 0.6}}
    expect:
      - {always: abs(plant.level_d - plant.level_c) < 7 and abs(plant.level_f - plant.level_e) < 5}
      - {after: 18min, always: gap_d < gap_c - 1 and gate_f < gate_e - 0.1}
    measure: *figures

  crusher-out:
    description: An operator stops crusher C. Its bin passes the high limit, and the plant goes on by bin D
    duration: 18min
    events:
      - {at: 0s, set: {crusher_c.stop: true}}
    expect:
      - {always: not run_c and run_d and run_headfeed and plant.spill_total == 0}
      - {after: 15min, always: plant.level_c > 80 and abs(plant.level_d - 50) < 1}
    measure: *figures

  lost-echo:
    description: A probe fails, and what fills and empties its bin stops. All restarts but what was stopped by hand
    duration: 4min
    events:
      - {at: 1min, fault: {level_e: {broken: true}}}
      - {at: 2min, set: {crusher_d.stop: true}}
      - {at: 3min, fault: {level_e: {}}}
    expect:
      - {after: 70s, before: 179s, never: run_c or run_d or run_e or run_f}
      - {after: 190s, always: run_c and run_e and run_f and not run_d}
    measure: *figures
