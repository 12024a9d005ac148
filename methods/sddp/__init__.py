"""Stochastic dual dynamic programming, and nested Benders decomposition."""

from methods.sddp.method import SDDP

__all__ = ["SDDP"]
