"""What a method cost and how good it was. The names exported here are public."""

from typing import TYPE_CHECKING

from cases.model.modules import on_first_use

if TYPE_CHECKING:
    from bench.report import load_study

__all__ = ["load_study"]

__getattr__ = on_first_use(__name__, {"bench.report": "load_study"})
