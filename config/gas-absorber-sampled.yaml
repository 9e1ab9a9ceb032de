# The absorber of gas-absorber.yaml, with the same PI acting only every 10 s (Olgun, 1977).
version: 1
name: gas-absorber-sampled
description: A two-plate absorber under a slowly sampled PI, which swings for longer

tasks:
  io: {period: 1s}
  control: {period: 10s}

devices:
  adc:
    type: analog-in
    link: tcp://127.0.0.1:5020
    inputs:
      AT1: {channel: 2, range: [0, 0.002], description: SO2 in the liquid that leaves}
      FT1: {channel: 3, range: [0, 2], unit: lbmol/min, description: The liquid that leaves}
  dac:
    type: analog-out
    link: tcp://127.0.0.1:5020
    unit_id: 2
    outputs:
      FV1: {channel: 1, range: [0, 100], unit: "%", safe: 20, description: Water valve}

blocks:
  AIC1:
    type: pid
    task: control
    pv: AT1
    out: FV1
    sp: 0.0008072
    mode: auto
    action: direct
    limits: [5, 100]
    kp: 88125
    ti: 10s

interlocks:
  flooding:                         # our own limit: the source has none
    when: FT1 > 1.5
    for: 2s
    until: FT1 < 1
    outputs: {FV1: 20}

alarms:
  strong: {when: AT1 > 0.00092, for: 5s, until: AT1 < 0.0009, message: The liquid is too strong}

models:
  valve: {type: valve, cv: 2, lag: 5s, rest: {demand: 20}, ports: {demand: FV1}}
  column: {type: gas-absorber, tolerance: 1e-7, ports: {water: valve.flow, x1: AT1, l1: FT1}}

scenarios:
  load:
    description: The gas goes from 2 % of SO2 to 2.26 %
    duration: 8min
    events:
      - {at: 6s, set: {column.load: 0.00096}}
    expect:
      - {never: strong.active or flooding.tripped}
    measure:
      strength: {of: column.x1, target: AIC1.sp, output: FV1, band: 5e-6, expect: {settling: [240, 420]}}
