# HiGHS for linear and integer programs, Clarabel for cones.
_target_: methods.solvers.OpenSource
threads: 1  # for each rank; they count as cores
options: {}  # of either library, as in +solver.options.solver=ipx
