# The type of `highest` is a Python class in peak.py, beside this file.
version: 1
name: own-block
description: A block written in Python and named in the plant file

tasks:
  main: {period: 1s}

blocks:
  surge: {type: triangle, base: 10, amplitude: 5, period: 40s, cycles: 0.5, at: 10s}
  highest: {type: peak.py:Peak, of: surge.out, decay: 3/min}

scenarios:
  surge:
    duration: 3min
    expect:
      - {after: 20s, before: 21s, always: highest.out == 15}
      - {after: 80s, before: 81s, always: abs(highest.out - 12) < 1e-9}
      - {after: 121s, always: highest.out == 10}
