"""Blocks that stand between loops and their outputs, and those that feed a loop ahead."""
