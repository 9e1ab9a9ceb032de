"""Loopwright's own invariants. Their checkers go by the plant file, and share no logic with the engine."""
