"""Loopwright, a soft PLC for process control.

`loopwright.plantfile` loads a plant, `loopwright.engine` runs it, and `loopwright.core` holds the
interfaces for blocks, devices and models of your own.
"""
