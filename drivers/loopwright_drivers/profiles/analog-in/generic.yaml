type: analog-in
description: No real product. A map to simulate with, and to copy.
channels: 16
value: {input: 0, type: int16}
signals:
  mA: {raw: [0, 24000], range: [0, 24]}
  V: {raw: [-32000, 32000], range: [-10, 10]}
  counts: {raw: [-32768, 32767], range: [-32768, 32767]}
status: {input: 16, bad: 0x1, uncertain: 0x2}
