type: analog-out
description: No real product. A map to simulate with, and to copy.
channels: 16
value: {holding: 0, type: int16}
signals:
  mA: {raw: [0, 24000], range: [0, 24]}
  V: {raw: [-32000, 32000], range: [-10, 10]}
  counts: {raw: [-32768, 32767], range: [-32768, 32767]}
watchdog:
  time: {holding: 100, scale: 0.01}
  feed: {holding: 101}
  state: {holding: 102}
  stop: {holding: 103, value: 1}
