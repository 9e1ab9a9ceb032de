"""The two SQLite files in the state directory: the store, and the archive of history and scans."""
