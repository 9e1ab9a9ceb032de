# A motor with no `run` drives its output through a `calc`. After a stop it waits for a start, even under
# `restart: resume`.
version: 1
name: motor-behind-a-calc-restarts-after-a-stop
restart: resume

tasks:
  main: {period: 1s}

devices:
  modbus1: {type: modbus, link: tcp://127.0.0.1:15021, outputs: {DO1: {holding: 200, bit: 0, safe: false}}}

blocks:
  motor1: {type: motor}
  calc1: {type: calc, expr: (motor1.out) or (motor1.out), out: DO1}

scenarios:
  found:
    duration: 5s
    built_in_invariants: [nothing-restarts]
    events:
      - {at: 1s, set: {motor1.start: true}}
      - {at: 2s, stop: 1s}
