"""Exact restatements of a problem, each with its way back to the original's solution."""
