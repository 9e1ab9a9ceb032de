"""The built-in invariants: one checker for each.

They go by the plant file, by what reaches the devices, and by what an operator can see. They call nothing in
the engine that decides an output, so a fault of the engine cannot hide itself from them.
"""
