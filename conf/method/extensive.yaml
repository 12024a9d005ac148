# The same scenarios as `benders`, as one program.
_target_: methods.Extensive
scenarios: 50  # a count, or `all` for finite distributions; with stages, for each stage
sampler: lhs  # lhs, mc, sobol, matched or cubature
gap: 1.0e-4  # relative; it matters only with integer variables
time_limit_s: null
cvar_weight: 0.0  # minimise (1 - weight) * mean + weight * CVaR
cvar_level: 0.95  # CVaR is the mean of the worst 1 - level of outcomes
presolve: true
