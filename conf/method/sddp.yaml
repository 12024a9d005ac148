# Stochastic dual dynamic programming, and nested Benders on a tree, over `ranks` MPI processes.
_target_: methods.SDDP
scenarios: 50  # for each stage, or `all`; a stage with no more outcomes keeps its own
sampler: lhs  # lhs, mc, sobol, matched or cubature
gap: 1.0e-6  # relative, between the policy's exact cost and the proven bound
statistical_gap: 5.0e-4  # the same at 95 % confidence, where no proof is in reach; 0 trains until a limit
max_iterations: null
time_limit_s: null  # 300 if neither max_iterations nor time_budget_s is set
lattice_nodes: null  # in each stage, if the inputs need a Markov lattice; null chooses 2 to 50
extremes: true  # keep the policy feasible at the ends of sampled inputs' supports
