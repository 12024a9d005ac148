# Latin-hypercube scenarios, solved by multi-cut Benders decomposition over `ranks` MPI processes.
_target_: methods.Benders
scenarios: 50  # a count, or `all` for finite distributions
sampler: lhs  # lhs, mc, sobol, matched or cubature
gap: 1.0e-4  # relative, between the objective and its proven bound
max_iterations: 5000
time_limit_s: null
cvar_weight: 0.0  # minimise (1 - weight) * mean + weight * CVaR
cvar_level: 0.95  # CVaR is the mean of the worst 1 - level of outcomes

# Accelerations. None changes the problem that is solved.
cut_groups: 500  # at most; a group's scenarios share their cuts, and null gives each its own
presolve: true
stored_bases: true
trust_region: true
warm_start: true
