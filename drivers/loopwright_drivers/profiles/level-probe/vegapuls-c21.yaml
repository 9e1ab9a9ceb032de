type: level-probe
description: >-
  VEGA VEGAPULS C 21, with distance as its primary value; it leaves the factory as unit 246. The numbers are
  from the manual. Inferred: that they are wire addresses of input registers. Which word of the status and
  of the unit is used is not known, so either will do.
value: {input: 106, type: float32, order: CDAB}
status: {input: 100, type: uint32, order: CDAB, bad: 0x00010001}
settings:
  - {input: 104, type: uint32, order: CDAB, equals: [45, 0x2D0000], meaning: its primary value is not in metres}
