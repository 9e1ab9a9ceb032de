type: stepper
description: No real product. A map to simulate with, and to copy.
status: {input: 0, fault: 0, enabled: 1, busy: 2, homed: 3}
position: {input: 1, type: int32}
alarm: {input: 3}
move: {holding: 10, words: [position, speed, 1]}
enable: {holding: 0, value: 1}
disable: {holding: 0, value: 0}
stop: {holding: 1, value: 1}
home: {holding: 1, value: 2}
zero: {holding: 1, value: 3}
clear: {holding: 1, value: 4}
