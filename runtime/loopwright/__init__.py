"""Loopwright, a soft PLC for process control.

`loopwright.plantfile` loads a plant, `loopwright.engine` simulates it, and `loopwright.core` and
`loopwright.blocks` hold the interfaces for blocks, laws, devices and models of your own. Only a name in an
`__all__` is public; docs/extending.md says which of its members are.
"""
