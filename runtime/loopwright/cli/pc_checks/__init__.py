"""What will hurt timing or I/O on this PC."""
