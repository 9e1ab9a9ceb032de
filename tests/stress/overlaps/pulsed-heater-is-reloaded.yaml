# A reload changes the period of a loop in manual at 0. Its `initial` does not switch the heater on.
version: 1
name: pulsed-heater-is-reloaded
tasks: {main: {period: 1s}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs: {LT: {input: 0, type: float32}}
    outputs: {HEAT: {coil: 0, safe: false}}
blocks:
  L: {type: pid, pv: LT, sp: 50, mode: manual, initial: 50, action: reverse, kp: 1, ti: 10s}
  pulses: {type: time-proportioning, in: L.out, cycle: 10s, out: HEAT}
models:
  lt: {type: constant, value: 4, ports: {out: LT}}
scenarios:
  found:
    duration: 30s
    built_in_invariants: true
    events:
      - {at: 2s, set: {L.out: 0}}
      - {at: 10s, reload: {tasks.main.period: 500ms}}
    expect:
      - {after: 4s, never: actual(HEAT)}
