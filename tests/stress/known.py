"""The faults that the search finds and that are not mended yet. `make stress` reports them, and still passes."""

KNOWN: dict[tuple[str, str], str] = {}
"""For each invariant and rule, what goes wrong."""
