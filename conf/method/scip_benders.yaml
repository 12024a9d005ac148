# SCIP's Benders decomposition. Needs the [peers] extra.
_target_: methods.peers.ScipBenders
scenarios: 50  # a count, or `all` for finite distributions
sampler: lhs  # lhs, mc, sobol, matched or cubature
gap: 1.0e-4  # relative, between the objective and its proven bound
time_limit_s: null
