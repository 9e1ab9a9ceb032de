# A photochemical stirred tank with seven species and four reactions (Olgun, 1977), written as equations.
# The source gives no units and no controller. Here its unit of time is ten minutes, and a loop works the lamp
# to hold the strength of the last product.
version: 1
name: stirred-tank
description: A plant written as equations in the plant file

tasks:
  main: {period: 2s}

devices:
  adc:
    type: analog-in
    link: tcp://127.0.0.1:5020
    inputs:
      AT7: {channel: 1, range: [0, 0.2], description: Strength of the product}
      FT1: {channel: 2, range: [0, 20], description: Flow through the tank}
  dac:
    type: analog-out
    link: tcp://127.0.0.1:5020
    unit_id: 2
    outputs:
      LAMP: {channel: 1, range: [0, 1], safe: 0}

blocks:
  AIC7: {type: pid, pv: AT7, out: LAMP, sp: 0.11, action: reverse, initial: 0.6, kp: 30, ti: 60s}

interlocks:
  low_flow:
    when: FT1 < 5
    outputs: {LAMP: 0}

alarms:
  weak: {when: AT7 < 0.08, for: 5min, until: AT7 > 0.09, message: The product is weak}

models:
  tank:
    type: equations
    per: 10min
    constants: {k1: 17.6, k2: 73.0, k3: 51.3, k4: 23.0}
    inputs: {feed1: 3.0, feed2: 4.75, feed3: 1.25, light: 0.6}
    outputs:
      flow: feed1 + feed2 + feed3
      r1: k1 * x1 * x2
      r2: k2 * x2 * x3
      r3: k3 * x4 * x5
      r4: k4 * x1 * x6 * sqrt(light)
    states:
      x1: {initial: 0, derivative: feed1 - flow * x1 - r1 - r4}
      x2: {initial: 0, derivative: feed2 - flow * x2 - r1 - 2 * r2}
      x3: {initial: 0, derivative: feed3 - flow * x3 - r2}
      x4: {initial: 0, derivative: -flow * x4 + 2 * r1 - r3}
      x5: {initial: 0, derivative: -flow * x5 + 3 * r2 - r3}
      x6: {initial: 0, derivative: -flow * x6 + 2 * r3 - r4}
      x7: {initial: 0, derivative: -flow * x7 + 2 * r4}
    ports: {light: LAMP, x7: AT7, flow: FT1}

scenarios:
  start-up:
    description: The tank fills with the loop in manual, which then takes the product to its set point
    duration: 15min
    events:
      - {at: 8min, set: {AIC7.mode: auto}}
    expect:
      - {never: weak.active}
      - {after: 13min, always: abs(tank.x7 - 0.11) < 0.0005}
    measure:
      product: {of: tank.x7, target: AIC7.sp, output: LAMP, after: 8min, expect: {overshoot: [0, 10]}}

  feed-lost:
    description: The largest feed fails, and the interlock puts the lamp out
    duration: 2min
    events:
      - {at: 1min, set: {tank.feed2: 0}}
    expect:
      - {before: 59s, never: low_flow.tripped}
      - {after: 62s, always: LAMP == 0 and tank.r4 == 0}
