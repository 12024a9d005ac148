"""Any program as a method: it reads SMPS files, and writes its decision to a file."""

from methods.command.method import Command

__all__ = ["Command"]
