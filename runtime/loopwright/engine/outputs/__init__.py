"""Who has each output, and why."""
