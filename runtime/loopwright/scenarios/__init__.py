"""The simulated plant, and the playing and judging of a scenario. `sim` and `hil` share them."""
