type: level-probe
description: No real product. A map to simulate with, and to copy.
value: {input: 0, type: float32}
status: {input: 2, bad: 0x1, uncertain: 0x2}
