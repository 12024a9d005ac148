"""What a method cost and how good it was. The names exported here are public."""

from typing import TYPE_CHECKING

from cases.model.modules import on_first_use

if TYPE_CHECKING:
    from bench.report import load_study
    from bench.scripting.compare import compare
    from bench.scripting.evaluate import Evaluation, evaluate, recourse
    from bench.scripting.simulate import Simulation, simulate

__all__ = ["Evaluation", "Simulation", "compare", "evaluate", "load_study", "recourse", "simulate"]

__getattr__ = on_first_use(
    __name__,
    {
        "bench.report": "load_study",
        "bench.scripting.compare": "compare",
        "bench.scripting.evaluate": "Evaluation evaluate recourse",
        "bench.scripting.simulate": "Simulation simulate",
    },
)
