type: analog-out
description: >-
  Waveshare Modbus RTU Analog Output 8CH: mA for the standard model, V for model (B). The addresses are from
  a third-party driver, and agree with the maker's example frame. It has no known watchdog.
channels: 8
value: {holding: 0}
signals:
  mA: {raw: [0, 20000], range: [0, 20]}
  V: {raw: [0, 10000], range: [0, 10]}
