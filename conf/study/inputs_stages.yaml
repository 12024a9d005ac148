# Few against many inputs, and two against seven stages, on the power plant. Every run has one minute.
# A two-stage case has the errors of its seven-stage twin, but knows them all from the first hour on.
time_budget_s: 60
methods:  # sizes that fit the budget; with seven stages, scenarios count for each
  - deterministic
  - pce
  - {name: pce_auto, method: pce, safety_factor: auto}
  - {method: robust, uncertainty_set: budget}
  - {method: benders, scenarios: 500}
  - {method: extensive, scenarios: 20, repetitions: 1}
  - {method: sddp, scenarios: 10}
  - {method: rolling, scenarios: 3, repetitions: 1}  # it solves while it is scored, outside the budget
cases:
  # `pce` gets the λ that `auto` finds on the plant when it has the time.
  - &two
    name: 8_inputs_2_stages
    case: vpp
    stage_h: 4
    foresight: true
    method.safety_factor: 0.82
    without_methods: [sddp, rolling]  # with two stages they repeat benders and extensive
  - {<<: *two, name: 42_inputs_2_stages, error_autocorrelation: 0.9}
  # Hourly steps allow 164 inputs at most. These are half-hourly, so the model is twice as large.
  - {<<: *two, name: 198_inputs_2_stages, error_autocorrelation: 0.9, error_modes: 29, step_minutes: 30}
  - &seven
    name: 8_inputs_7_stages
    case: vpp
    stage_h: 4
    method.safety_factor: 3.29
    without_methods: [benders, extensive]  # a tree with two branches a stage already has 64 paths
  - {<<: *seven, name: 42_inputs_7_stages, error_autocorrelation: 0.9}
  - {<<: *seven, name: 198_inputs_7_stages, error_autocorrelation: 0.9, error_modes: 29, step_minutes: 30}
names:
  pce_auto: PCE (own λ)
repetitions: 2
scoring:  # against the best run of each case, since no method gives the optimum of seven stages
  draws: 100
  policy_draws: 0
