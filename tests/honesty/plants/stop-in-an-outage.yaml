version: 1
name: stop-in-an-outage
description: The safe value cannot be written, and the next start finds the pump running
tasks: {main: {period: 500ms}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    outputs: {PUMP: {coil: 0, safe: false}}
blocks:
  P: {type: motor, out: PUMP}
scenarios:
  found:
    duration: 16s
    events:
      - {at: 0s, set: {P.start: true}}
      - {at: 2s, outage: {rack: 6s}}
      - {at: 3s, stop: 7s}
      - {at: 14s, set: {P.stop: true}}
