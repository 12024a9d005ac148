# mpi-sppy's multi-cut L-shaped method, with HiGHS. Needs the [peers] extra.
_target_: methods.peers.MpisppyLShaped
scenarios: 50  # a count, or `all` for finite distributions
sampler: lhs  # lhs, mc, sobol, matched or cubature
gap: 1.0e-4  # relative, between the objective and its proven bound
time_limit_s: null
max_iterations: 5000
recourse_bound: null  # the best that any scenario's recourse objective can be; null solves each scenario for it
bundles: null  # how many models the scenarios are grouped into; null makes one of each
root_scenario: false  # keep the first scenario, or bundle, whole in the master problem
