type: weightometer
description: No real product. A map to simulate with, and to copy.
rate: {input: 0, type: float32}
load: {input: 2, type: float32}
speed: {input: 4, type: float32}
total: {input: 6, type: uint32, scale: 0.001}
status: {input: 8, bad: 0x1, uncertain: 0x2}
