# @package _global_
# The paper's comparison on the plant whose reserve must be delivered, with fewer and smaller samples.
defaults:
  - override /case: vpp_reserve

study:
  methods:
    - deterministic
    - pce
    - {name: pce_auto, method: pce, safety_factor: auto}
    - {method: robust, uncertainty_set: budget, time_limit_s: 400}
    - benders
  names:
    pce_auto: PCE (own λ)
  settings:
    scenarios: [10, 25, 100]
  repetitions: 5
  timing_repetitions: 1
  reference:
    method: benders
    fallback: extensive
    scenarios: 400
    repetitions: 2
  scoring:
    draws: 250
    policy_draws: 10000
