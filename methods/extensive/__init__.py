"""The extensive form: a whole sample as one program."""

from methods.extensive.method import Extensive

__all__ = ["Extensive"]
