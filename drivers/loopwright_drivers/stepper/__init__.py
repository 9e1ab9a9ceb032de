"""The `stepper` device: a positioning drive."""
