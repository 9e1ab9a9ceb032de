"""Blocks that shape one signal in time."""
