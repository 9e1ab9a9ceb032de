"""Tuning: from a model of the plant to the keys of a block, and what that block will do."""
