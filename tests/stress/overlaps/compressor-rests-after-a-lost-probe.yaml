# The probe is lost for just over `bad_for`. The compressor rests for `min_off` from when it really stopped.
version: 1
name: compressor-rests-after-a-lost-probe
restart: resume
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {TT: {input: 0, type: float32}}
    outputs: {COLD: {coil: 0, safe: false, bad_for: 20s}}
blocks:
  stat: {type: on-off, pv: TT, sp: 4, action: direct, hysteresis: 1, min_off: 20s, out: COLD}
models:
  tt: {type: constant, value: 10, ports: {out: TT}}
scenarios:
  found:
    duration: 80s
    built_in_invariants: true
    events:
      - {at: 25s, sensor: {TT: 22s}}
    expect:
      - {after: 47s, before: 64s, never: actual(COLD)}
      - {after: 70s, always: actual(COLD)}
