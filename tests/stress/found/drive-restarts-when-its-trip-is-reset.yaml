# A `calc` lies between a motor and its register. After a trip and its reset, the drive waits for a start.
version: 1
name: drive-restarts-when-its-trip-is-reset

tasks:
  main: {period: 1s}

devices:
  modbus1:
    type: modbus
    link: rtu:///dev/ttyMADEUP1?baud=38400
    outputs: {AO3: {holding: 4, type: int16, safe: 30}}

blocks:
  motor2: {type: motor}
  calc1: {type: calc, expr: 60 if motor2.out else 0, out: AO3}
  motor3: {type: motor}

interlocks:
  trip1: {causes: {first: {when: motor3.out}}, outputs: {AO3: 30}}

scenarios:
  found:
    duration: 9s
    built_in_invariants: [nothing-restarts]
    events:
      - {at: 1s, set: {motor2.start: true}}
      - {at: 2s, set: {motor3.start: true}}
      - {at: 3s, set: {motor3.stop: true}}
      - {at: 6s, reset: trip1}
