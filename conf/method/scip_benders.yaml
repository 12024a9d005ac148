# SCIP's Benders decomposition. Needs the [peers] extra.
_target_: methods.peers.ScipBenders
scenarios: 50  # a count, or `all` for finite distributions
sampler: lhs  # lhs, mc, sobol, matched or cubature
gap: 1.0e-4  # relative, between the objective and its proven bound
time_limit_s: null
bundles: 500  # how many subproblems the scenarios are grouped into; null makes one of each, at over 1 MB apiece
cut_strengthening: false  # separate between the master's solution and a core point
heuristics: all  # or trysol, which only takes the decisions that the subproblems cost
first_stage_rows: false  # repeat them in each subproblem, where its cost has no bound without them
