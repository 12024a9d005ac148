# Doubles the sample until the decision's true gap is below `gap` with 95 % confidence.
_target_: methods.Sequential
scenarios: 50  # in the first round
sampler: lhs  # lhs, mc, sobol, matched or cubature; the batches that judge a decision are always mc
gap: 1.0e-3  # relative, between the decision's true cost and the true optimum
max_scenarios: 100000
time_limit_s: null
cvar_weight: 0.0  # minimise (1 - weight) * mean + weight * CVaR
cvar_level: 0.95  # CVaR is the mean of the worst 1 - level of outcomes
