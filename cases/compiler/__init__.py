"""From a Pyomo model to matrices. Nothing else that a run needs imports Pyomo."""
