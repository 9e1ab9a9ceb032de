"""The processes of a running plant, and everything slow: log output, the terminal view and files."""

__all__: list[str] = []
