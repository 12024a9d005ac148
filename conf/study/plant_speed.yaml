# @package _global_
# On the power plant: the tuned methods against their textbook forms and mpi-sppy, and 50 to 2000 scenarios.
cores: 1  # one run at a time, for clean times
time_limit_s: 420

study:
  methods:
    - pce
    - pce_plain
    - {method: benders, scenarios: [50, 500, 2000]}
    - {method: benders_plain, time_limit_s: 360}
    - {method: mpisppy_extensive, time_limit_s: 240}
    - {method: mpisppy_lshaped, time_limit_s: 240}
  settings:
    scenarios: 50
  repetitions: 1
  scoring:
    draws: 0
    policy_draws: 0
