"""Affinely adjustable robust optimisation."""

from methods.robust.method import Robust

__all__ = ["Robust"]
