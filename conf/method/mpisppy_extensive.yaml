# mpi-sppy's extensive form, solved by HiGHS. Needs the [peers] extra.
_target_: methods.peers.MpisppyExtensive
scenarios: 50  # a count, or `all` for finite distributions
sampler: lhs  # lhs, mc, sobol, matched or cubature
gap: 1.0e-4  # relative, between the objective and its proven bound
time_limit_s: null
algorithm: choose  # HiGHS's, for a linear program: choose, simplex or ipm
bundles: null  # how many models the scenarios are grouped into; null makes one of each
