# mpi-sppy's progressive hedging, with HiGHS and a Lagrangian bound. Needs the [peers] extra.
_target_: methods.peers.MpisppyHedging
scenarios: 50  # a count, or `all` for finite distributions
sampler: lhs  # lhs, mc, sobol, matched or cubature
gap: 1.0e-4  # relative, between the objective and its proven bound
time_limit_s: null
max_iterations: 500
rho: null  # the penalty; null sets each variable's from its cost and its spread among the scenarios
bundles: null  # how many models the scenarios are grouped into; null makes one of each
