"""The `mqtt` service: signals and events out, commands in."""
