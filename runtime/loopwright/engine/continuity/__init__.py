"""What survives an upset: the take-over after a restart, reload or restore, and the flight record."""
