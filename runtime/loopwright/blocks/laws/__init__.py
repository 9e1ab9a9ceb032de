"""The control laws. Each sits inside the loop shell, and supplies only its arithmetic."""
