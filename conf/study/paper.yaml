# The paper's design: 50 to 1000 scenarios, 20 times each, against a reference of 2000.
methods: [deterministic, pce, benders]
settings:
  scenarios: [50, 100, 200, 500, 1000]
  gap: 1.0e-5  # the default leaves the day-ahead bids about 1 kW open, which would hide the sampling error
repetitions: 20
timing_repetitions: 5
reference:
  method: benders
  fallback: extensive
  scenarios: 2000
  gap: 1.0e-5
  repetitions: 20
scoring:
  draws: 1000
  policy_draws: 10000
