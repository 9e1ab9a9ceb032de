# Found by loopwright stress.
# With seed 15844, the invariant control-returns is broken at 49s: after every reset and start, motor1 stays
# stopped, though AI1 > 20
# To see it happen, give this file to loopwright sim. The scenario is found.
version: 1
name: generated-15844

tasks:
  main: {period: 1s}

devices:
  analog_out1:
    type: analog-out
    link: tcp://127.0.0.1:15023
    outputs: {AO1: {channel: 1, range: [0, 100], safe: 30}}

blocks:
  motor1: {type: motor, run: AI1 > 20}
  counter1: {type: counter, when: motor1.out, out: AO1}

models:
  AI1_model: {type: constant, value: 50, ports: {out: AI1}}

habits:
  AO1: {clamps_to: [10, 75]}

scenarios:
  found:
    duration: 1s
    built_in_invariants: [control-returns]
    events: []
