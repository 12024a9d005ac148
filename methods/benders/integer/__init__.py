"""Benders with integers: branch and cut on the first stage, after its relaxation. See docs/integers.md."""
