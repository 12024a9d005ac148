# Any program, run on the sample as SMPS files.
_target_: methods.Command
command: ???  # the program and its arguments; it is given PROBLEM.smps and the file to answer in
files: []  # further files that the answer depends on, so that a study notices when they change
scenarios: 50  # a count, or `all` for finite distributions
sampler: lhs  # lhs, mc, sobol, matched or cubature
gap: 1.0e-4  # relative, between the objective and the bound that the program gives
time_limit_s: null
cvar_weight: 0.0  # minimise (1 - weight) * mean + weight * CVaR
cvar_level: 0.95  # CVaR is the mean of the worst 1 - level of outcomes
