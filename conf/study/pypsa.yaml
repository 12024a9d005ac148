# @package _global_
# A PyPSA network's own scenarios, solved whole and by decomposition. Give case.path=NETWORK.nc.
# With distributions in their place, also give a count, as in method.scenarios=20.
defaults:
  - override /case: pypsa

cores: 1  # one run at a time, for clean times

study:
  methods: [deterministic, extensive, benders, hedging]
  settings:
    scenarios: all
  time_budget_s: 60
  repetitions: 2
  reference:
    method: benders
    gap: 1.0e-6  # or it would be the very run that `benders` makes
    scenarios: 100  # or all, if there are no more
    repetitions: 2
  scoring:
    draws: 200
    policy_draws: 0
