# The multistage methods on common paths, in a few minutes. `case=` puts any multistage case in its place.
cases:
  - {name: six_periods, case: inventory, periods: 6}
methods:  # scenarios count for each stage
  - deterministic
  - {method: rolling, scenarios: 10}
  - {method: pce, safety_factor: auto}
  - robust
  - {method: extensive, scenarios: 3}
  - {method: sddp, scenarios: 20}
time_budget_s: 60
repetitions: 3
reference:
  method: sddp
  fallback: extensive
  scenarios: 100
  time_budget_s: 60
scoring:
  draws: 500
  policy_draws: 10000
