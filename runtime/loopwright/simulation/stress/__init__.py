"""The search for faults: seeded upsets are laid over scenarios, and each failure is shrunk. See `search`."""
