type: analog-in
description: >-
  Waveshare Modbus RTU Analog Input 8CH. The addresses are from third-party drivers. What an open loop
  reads is not known, and the current or voltage jumper cannot be checked. The standard model ends at 5 V.
channels: 8
value: {input: 0}
mode: {holding: 0x1000}
signals:
  mA: {raw: [0, 20000], range: [0, 20], modes: [3, 2]}
  V: {raw: [0, 10000], range: [0, 10], modes: [0, 1]}
  counts: {raw: [0, 4095], range: [0, 4095], modes: [4]}
