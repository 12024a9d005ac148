"""What a method cost and how good it was. The names exported here are public."""

from typing import TYPE_CHECKING

from cases.model.modules import on_first_use

if TYPE_CHECKING:
    from bench.report import load_study
    from bench.scripting.compare import compare
    from bench.scripting.evaluate import Evaluation, evaluate, recourse

__all__ = ["Evaluation", "compare", "evaluate", "load_study", "recourse"]

__getattr__ = on_first_use(
    __name__,
    {
        "bench.report": "load_study",
        "bench.scripting.compare": "compare",
        "bench.scripting.evaluate": "Evaluation evaluate recourse",
    },
)
