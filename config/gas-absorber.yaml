# The two-plate SO2 absorber of Olgun (1977). Water is fed at the top to hold the strength of the liquid that
# leaves the bottom. His gain of 2500, through his valve, is 88125 % of this one per mole fraction.
version: 1
name: gas-absorber
description: A two-plate absorber under a PI fast enough to pass for analog, and under static feedforward

tasks:
  main: {period: 500ms}

devices:
  adc:
    type: analog-in
    link: tcp://127.0.0.1:5020
    inputs:
      AT0: {channel: 1, range: [0, 0.002], description: The load}
      AT1: {channel: 2, range: [0, 0.002], description: SO2 in the liquid that leaves}
      FT1: {channel: 3, range: [0, 2], unit: lbmol/min, description: The liquid that leaves}
  dac:
    type: analog-out
    link: tcp://127.0.0.1:5020
    unit_id: 2
    outputs:
      FV1: {channel: 1, range: [0, 100], unit: "%", safe: 20, description: Water valve}

blocks:
  trim: {type: value, value: 0, limits: [0, 1], description: How much of the feedforward is used}
  excess: {type: calc, expr: "max(AT0 - previous(AIC1.sp), 0) / previous(AIC1.sp)"}
  water:                            # the flow that holds the set point in the steady state
    type: calc
    expr: 1.377 * (excess.out + sqrt(excess.out * (excess.out + 4))) / 2
  ahead: {type: calc, expr: trim.out * (water.out - 0.4) * 50}
  AIC1:
    type: pid
    pv: AT1
    out: FV1
    sp: 0.0008072
    sp_limits: [0.0005, 0.001]
    mode: auto
    action: direct
    limits: [5, 100]
    kp: 88125
    ti: 10s
    feedforward: ahead.out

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
  column: {type: gas-absorber, tolerance: 1e-7, ports: {water: valve.flow, load: gas.out, x1: AT1, l1: FT1}}
  gas: {type: constant, value: 0.00086, ports: {out: AT0}}

scenarios:
  load:
    description: The gas goes from 2 % of SO2 to 2.26 %, under PI
    duration: 5min
    events:
      - {at: 6s, set: {gas.value: 0.00096}}
    expect:
      - {never: strong.active}
      - {after: 4min, always: abs(column.x1 - 0.0008072) < 5e-6}
    measure:
      strength: {of: column.x1, target: AIC1.sp, output: FV1, band: 5e-6, expect: {settling: [150, 240]}}

  feedforward:
    description: The same load under feedforward alone. It settles sooner, and does not swing
    duration: 3min
    events:
      - {at: 0s, set: {AIC1.kp: 0, trim.value: 1}}
      - {at: 6s, set: {gas.value: 0.00096}}
    expect:
      - {always: column.x1 > 0.000806}
    measure:
      strength: {of: column.x1, target: AIC1.sp, output: FV1, band: 5e-6, expect: {settling: [30, 80]}}

  flooding:
    description: An operator opens the valve wide, and the interlock takes it back
    duration: 90s
    events:
      - {at: 5s, set: {AIC1.mode: manual, AIC1.out: 100}}
    expect:
      - {eventually: flooding.tripped}
      - {never: flooding.tripped and FV1 > 20.01}
    measure:
      outflow: {of: column.l1, expect: {max: [1.5, 1.8]}}
