"""Engineering work on runs and records. Nothing here runs in a scan."""
