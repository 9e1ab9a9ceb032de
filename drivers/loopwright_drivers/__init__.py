"""Device drivers, each beside its emulator. Plant files reach them by their `type`, through entry points."""
