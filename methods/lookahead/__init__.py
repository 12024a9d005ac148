"""Deciding a stage by planning those after it, for `rolling`, `deterministic` and `extensive`."""
