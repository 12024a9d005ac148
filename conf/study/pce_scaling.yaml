# @package _global_
# How PCE's time and memory grow with the power plant's inputs, of which it has 7 · error_modes + 1.
cores: 1  # one run at a time, for clean times

study:
  methods: [pce]
  settings:
    algorithm: [interior_point, splitting]
    time_limit_s: 300
  cases:
    - {name: 8_inputs, case: vpp}
    - {name: 15_inputs, case: vpp, error_autocorrelation: 0.9, error_modes: 2}
    - {name: 22_inputs, case: vpp, error_autocorrelation: 0.9, error_modes: 3}
    - {name: 36_inputs, case: vpp, error_autocorrelation: 0.9, error_modes: 5}
    # The interior-point solver would take too long for these.
    - {name: 85_inputs, case: vpp, error_autocorrelation: 0.9, error_modes: 12, method.algorithm: splitting}
    - {name: 169_inputs, case: vpp, error_autocorrelation: 0.9, error_modes: 24, method.algorithm: splitting}
  repetitions: 1
  scoring:
    draws: 0
    policy_draws: 0
