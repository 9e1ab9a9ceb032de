type: analog-out
description: >-
  WAGO 750 4-20 mA or 0-10 V outputs behind an Ethernet coupler, but not a PFC200, whose watchdog differs.
  The watchdog's registers are from the manuals. Unverified: its unit of 100 ms, the output and read-back
  addresses, and the outputs' scale, which is inferred from that of the inputs.
channels: 256
value: {holding: 0}
readback: {holding: 0x200}
signals:
  mA: {raw: [0, 0x7FF8], range: [4, 20]}
  V: {raw: [0, 0x7FF8], range: [0, 10]}
watchdog:
  time: {holding: 0x1000, scale: 0.1}
  feed: {holding: 0x1003}
  state: {holding: 0x1006}
  stop: {holding: 0x1008, value: 0xAA55}
  setup:
    - {holding: 0x1001, value: 0}   # no other request feeds it, so another master cannot hide our death
