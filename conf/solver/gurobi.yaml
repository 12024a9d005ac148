# Gurobi for everything; needs the extra [gurobi].
_target_: methods.solvers.Gurobi
threads: 1  # for each rank; they count as cores
options: {}  # its parameters, as in +solver.options.Method=2
