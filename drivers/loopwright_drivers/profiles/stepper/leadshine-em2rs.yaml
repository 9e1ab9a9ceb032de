type: stepper
description: >-
  Leadshine EM2RS, and by inference iEM-RS and DM556RS. The move, position, enable and clear are from the
  manuals; the status bits, alarm, stop, home and zero are from third-party drivers, one of which puts the
  homed bit at 5. On an open-loop model the position may be only a count. Disabling hands over to the
  enable input. It has no known watchdog.
status: {holding: 0x1003, fault: 0, enabled: 1, busy: 2, homed: 6}
position: {holding: 0x1014, type: int32, order: ABCD}
alarm: {holding: 0x2203}
# Path 0: absolute mode, the target, speed, both ramps in ms per 1000 rpm, no pause, and its trigger.
move: {holding: 0x6200, words: [0x0001, position, speed, acceleration, acceleration, 0, 0x0010]}
speed_unit: rpm
enable: {holding: 0x000F, value: 1}
disable: {holding: 0x000F, value: 0}
stop: {holding: 0x6002, value: 0x40}
home: {holding: 0x6002, value: 0x20}
zero: {holding: 0x6002, value: 0x21}
clear: {holding: 0x1801, value: 0x1111}
