"""The state directory: the store, the archive of history and scans, and backups."""
