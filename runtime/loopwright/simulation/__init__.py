"""Scenarios in virtual time: the virtual PC, the invariants, and the search for upsets that break them."""
