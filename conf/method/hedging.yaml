# Progressive hedging over `ranks` MPI processes, with a Lagrangian bound. It picks its own penalty.
_target_: methods.Hedging
scenarios: 50  # a count, or `all` for finite distributions
sampler: lhs  # lhs, mc, sobol, matched or cubature
gap: 1.0e-4  # relative, between the objective and its proven bound
max_iterations: 500
time_limit_s: null
cvar_weight: 0.0  # minimise (1 - weight) * mean + weight * CVaR
cvar_level: 0.95  # CVaR is the mean of the worst 1 - level of outcomes
