# Where each method wins: the power plant with one thing changed at a time, and a case without complete recourse.
methods: [deterministic, pce, benders]
settings:
  scenarios: 50
  safety_factor: [1.645, auto]
cases:
  - {name: plant, case: vpp}
  - name: larger_errors  # load, sun and prices at twice their deviation
    case: vpp
    errors.load.sd: 0.215
    errors.sun.sd: 0.163
    errors.day_ahead.sd: 8.56
    errors.capacity.sd: 6.6
    errors.activation_up.sd: 64.16
    errors.activation_down.sd: 42.5
  - {name: dear_imbalance, case: vpp, imbalance_penalty: 1.0, imbalance_margin_eur_mwh: 50.0}
  - {name: no_tariff, case: vpp, tariff_chf_mwh: 0.0}
  - {name: no_reserve, case: vpp, prequalified_kw: 0.0}
  - {name: two_feeders, case: vpp, copies: 2}
  # The plant has 7 · modes + 1 inputs.
  - {name: 15_inputs, case: vpp, error_autocorrelation: 0.9, error_modes: 2}
  - {name: 22_inputs, case: vpp, error_autocorrelation: 0.9, error_modes: 3}
  - {name: correlated, case: vpp, errors.load.correlation.temperature: -0.5, errors.sun.correlation.day_ahead: -0.5}
  # Every decision of the plant has a recourse. Here the mean-value decision has none in two draws of five.
  - name: incomplete_recourse  # needs library=DIR, a clone of vitaut-archive/splib
    case: smps
    path: ${library}/slptestset/environ/env-32928.sto
    core: ${library}/slptestset/environ/env.cor
    time: ${library}/slptestset/environ/env.tim
repetitions: 3
timing_repetitions: 1
reference:
  method: benders
  fallback: extensive
  scenarios: 300
  repetitions: 1
scoring:
  draws: 500
  policy_draws: 2000
