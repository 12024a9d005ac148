# PCE's safety factor λ from 0.5 to 3: what it costs, and the violations that it prevents.
# At 0 the inequalities hold only on average, and the virtual power plant is unbounded.
methods: [deterministic, pce]
settings:
  safety_factor: [0.5, 0.75, 1.0, 1.282, 1.645, 2.0, 2.326, 3.0]
repetitions: 5
timing_repetitions: 1
reference:
  method: benders
  fallback: extensive
  scenarios: 2000
  repetitions: 3
scoring:
  draws: 1000
  policy_draws: 10000
