# A bin that a belt feeder empties. The belt scale and the level probe share an RS-485 line; the drive's
# speed reference comes from a WAGO coupler, whose watchdog stops the belt if the controller dies.
version: 1
name: feeder
description: A belt feeder under a bin, with a weightometer, a level probe and a watchdog

tasks:
  main: {period: 500ms}

devices:
  scale:
    type: weightometer
    profile: milltronics-bw500
    link: rtu:///dev/ttyUSB0?baud=19200&parity=E
    unit_id: 1
    timeout: 200ms
    inputs:
      WT1: {range: [0, 400]}
  radar:
    type: level-probe
    profile: vegapuls-c21
    link: rtu:///dev/ttyUSB0?baud=19200&parity=E
    unit_id: 246
    timeout: 200ms
    poll: 1s
    empty: 8                        # m from the probe
    full: 1
    dead_zone: 0.25
    max_rate: 20/min                # a faster move is a spurious echo
    volume: [[0, 0], [20, 8], [100, 120]]
    inputs:
      LT1: {range: [0, 100], unit: "%"}
  coupler:
    type: analog-out
    profile: wago-750
    link: tcp://127.0.0.1:5020
    watchdog: 2s
    outputs:
      SC1: {channel: 1, range: [0, 100], unit: "%", safe: 0, description: Belt speed reference}

blocks:
  WIC1: {type: pid, pv: WT1, out: SC1, sp: 200, mode: auto, action: reverse, kp: 0.1, ti: 5s}

interlocks:
  bin_low: {when: LT1 < 10, for: 3s, until: LT1 > 15, outputs: {SC1: 0}}

models:
  belt: {type: transfer-function, gain: 4, lags: [4s], delay: 3s, rest: {in: 50, out: 200}, ports: {in: SC1, out: WT1}}
  bin: {type: transfer-function, gain: -0.5, integrator: true, per: 1h, rest: {in: 200, out: 60}, ports: {in: WT1, out: LT1}}

scenarios:
  step:
    description: A new rate, through noise on the scale and spurious echoes from the bin
    duration: 6min
    events:
      - {at: 0s, fault: {WT1: {noise: 3}, LT1: {spikes: {size: -55, every: 20s}}}}
      - {at: 1min, set: {WIC1.sp: 300}}
    expect:
      - {after: 3min, always: abs(belt.out - 300) < 5}
      - {always: abs(LT1 - bin.out) < 1}
      - {after: 359s, always: abs(scale.total - 28.1) < 0.3}

  dead-probe:
    description: The probe stops answering. The scale on the same line carries on, and the interlock trips.
    duration: 3min
    events:
      - {at: 1min, fault: {radar: {silent: true}}}
    expect:
      - {never: bad(WT1)}
      - {after: 2min, always: bin_low.tripped and SC1 == 0}
