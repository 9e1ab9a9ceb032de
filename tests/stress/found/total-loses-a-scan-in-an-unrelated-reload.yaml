# A reload adds a block that nothing reads. An output that follows a total moves just as it would without the
# reload.
version: 1
name: total-loses-a-scan-in-an-unrelated-reload

tasks:
  main: {period: 1s}

devices:
  modbus1:
    type: modbus
    link: tcp://127.0.0.1:15021
    outputs: {AO1: {holding: 3, safe: 100}}
    inputs: {AI3: {input: 4}}

blocks:
  smith1: {type: smith, pv: AI3, mode: auto, initial: 40, model: {gain: 0.7}, kp: 1.429, ti: 10s}
  totaliser1: {type: totaliser, in: smith1.out, per: 60s, out: AO1}

scenarios:
  found:
    duration: 14s
    built_in_invariants: [edits-are-local]
    events:
      - {at: 1s, reload: {blocks.spare: {type: calc, expr: 6 + 1}}}
