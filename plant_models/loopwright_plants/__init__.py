"""Simulated plants. Plant files reach them by their `type`, through entry points."""

__all__: list[str] = []
