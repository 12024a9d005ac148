# Stochastic dual dynamic programming, and nested Benders on a tree, over `ranks` MPI processes.
_target_: methods.SDDP
scenarios: 50  # for each stage, or `all`; a stage with no more outcomes keeps its own
sampler: lhs  # lhs, mc, sobol, matched or cubature
gap: 1.0e-6  # relative, between the policy's exact cost and the proven bound
statistical_gap: 5.0e-4  # the same at 95 % confidence, where no proof is in reach; 0 trains until a limit
max_iterations: 100000
time_limit_s: null
lattice_nodes: 8  # in each stage, if the inputs need a Markov lattice
extremes: true  # keep the policy feasible at the ends of sampled inputs' supports
