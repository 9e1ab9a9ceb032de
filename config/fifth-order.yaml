# Five equal lags with a recycle, after the analog plant of Olgun (1977). It ran ten times slower than the
# times that he quotes, as this does. The lags' size is inferred from his fits, which the blocks below use.
# The load and the feedback enter the first lag, and the feedforward the last.
version: 1
name: fifth-order
description: Dahlin control and dynamic feedforward, each designed on a crude fit of a fifth-order plant

tasks:
  fast: {period: 100ms}
  slow: {period: 500ms}

devices:
  adc:
    type: analog-in
    link: tcp://127.0.0.1:5020
    inputs:
      W: {channel: 1, signal: V, span: [-5, 5], range: [-2, 2], description: The load}
      C: {channel: 2, signal: V, span: [-5, 5], range: [-2, 2], description: The plant's output}
  dac:
    type: analog-out
    link: tcp://127.0.0.1:5020
    unit_id: 2
    outputs:
      M1: {channel: 1, range: [-2, 2], safe: 0, description: Into the first lag}
      M5: {channel: 2, range: [-2, 2], safe: 0, description: Into the last lag}

blocks:
  loop:
    type: dahlin
    task: slow
    pv: C
    out: M1
    sp: 0.4545
    model: {gain: 1, lags: [3.5s], delay: 2.5s}
    lambda: 2.4s
  ahead:
    type: feedforward
    in: W
    out: M5
    load: {gain: 1, lags: [3.5s], delay: 2.6s}
    model: {gain: 1, lags: [1.1s]}

interlocks:
  overload:
    when: abs(C) > 1.5
    until: abs(C) < 1
    outputs: {M1: 0, M5: 0}

alarms:
  high: {when: C > 0.8, until: C < 0.7, message: The output is high}

models:
  load: {type: constant, value: 0.5, ports: {out: W}}
  plant:
    type: equations
    tolerance: 1e-6
    constants: {lag: 1.1, recycle: 0.1}
    inputs: {load: 0.5, first: 0, last: 0}
    states:
      y1: {initial: 0.454545, derivative: (load + first - recycle * y5 - y1) / lag}
      y2: {initial: 0.454545, derivative: (y1 - y2) / lag}
      y3: {initial: 0.454545, derivative: (y2 - y3) / lag}
      y4: {initial: 0.454545, derivative: (y3 - y4) / lag}
      y5: {initial: 0.454545, derivative: (y4 + last - y5) / lag}
    ports: {load: load.out, first: M1, last: M5, y5: C}

scenarios:
  open:
    description: The load doubles, with no control
    duration: 20s
    events:
      - {at: 1s, set: {load.value: 1, ahead.trim: 0}}
    expect:
      - {after: 18s, always: high.active and abs(C - 1 / 1.1) < 0.005}
    measure: &output
      output: {of: plant.y5, target: loop.sp}

  feedforward:
    description: The same load under feedforward alone
    duration: 20s
    events:
      - {at: 1s, set: {load.value: 1}}
    expect:
      - {always: abs(plant.y5 - 0.4545) < 0.05}
    measure: *output

  dahlin:
    description: The same load under Dahlin control alone
    duration: 40s
    events:
      - {at: 1s, set: {load.value: 1, ahead.trim: 0, loop.mode: auto}}
    expect:
      - {never: high.active}
      - {after: 35s, always: abs(plant.y5 - 0.4545) < 0.005}
    measure: *output
