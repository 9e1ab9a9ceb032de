type: analog-in
description: >-
  WAGO 750-455 or 750-454 4-20 mA inputs behind an Ethernet coupler. The word's layout is from the manuals.
  That the first channel is input register 0 is unverified, and depends on the order of the modules.
channels: 256
value: {input: 0, mask: 0x7FF8}
signals:
  mA: {raw: [0, 0x7FF8], range: [4, 20]}
# A broken wire reads as almost exactly 4 mA, and only these bits tell.
status: {input: 0, bad: 0x3}
