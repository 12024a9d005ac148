"""A compiled branch and bound for small integer programs, on which a solver's fixed costs would dominate."""
