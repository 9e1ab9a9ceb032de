"""Blocks that switch, time and count."""
