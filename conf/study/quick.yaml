# A small comparison, for a few minutes on two cores.
methods: [deterministic, pce, benders]
settings:  # swept in each method that has the setting
  scenarios: [10, 25, 50, 100]
repetitions: 3
timing_repetitions: 3  # for methods that do not sample
reference:
  method: benders
  fallback: [sddp, extensive]  # the first that takes a case which the method refuses
  scenarios: 500
  repetitions: 3
scoring:
  draws: 500
  policy_draws: 10000
