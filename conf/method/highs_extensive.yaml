# HiGHS on the extensive form, without the scaling and presolve of `extensive`.
_target_: methods.peers.HighsExtensive
scenarios: 50  # a count, or `all` for finite distributions
sampler: lhs  # lhs, mc, sobol, matched or cubature
gap: 1.0e-4  # relative, between the objective and its proven bound
time_limit_s: null
algorithm: simplex  # or an interior-point solver: ipx, or hipo, which needs the [peers] extra
crossover: false  # always go from the interior point to a vertex, and not only where it is imprecise
