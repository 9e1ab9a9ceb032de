type: weightometer
description: >-
  Siemens Milltronics BW500, set to t/h, kg/m, m/s and t. The four addresses are inferred from the order in
  which the manual lists them. Unverified: the total's decimals, where it wraps, and negative rates. Its
  fault bits are not known, so a failed load cell is not detected.
rate: {ref: 41010, type: uint32, scale: 0.001}
load: {ref: 41012, type: uint32, scale: 0.001}
speed: {ref: 41014, type: uint32, scale: 0.001}
total: {ref: 41016, type: uint32, scale: 0.001}
settings:
  - {ref: 40062, equals: [0], meaning: it is set to send the low word first}
