# @package _global_
# How time and memory grow with the power plant: 80 polygon sides in place of 8, and ten feeders in place of one.
cores: 1  # one run at a time, for clean times

study:
  methods: [pce, benders]
  cases:
    - {name: plant, case: vpp}
    - {name: 80_sides, case: vpp, polygon_sides: 80}
    - {name: ten_feeders, case: vpp, copies: 10}
  settings:
    scenarios: 50
  repetitions: 1
  scoring:
    draws: 0
    policy_draws: 0
