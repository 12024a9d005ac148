# @package _global_
# 6 public instances with integer recourse, against the peers. Give library=DIR, a clone of vitaut-archive/splib.
cores: 1  # one run at a time, for clean times
time_limit_s: 660  # ends a method that overruns its own limit

study:
  methods: [benders, hedging, extensive, scip_benders, mpisppy_extensive, mpisppy_hedging]
  settings:
    scenarios: all
    gap: 1.0e-4
    time_limit_s: 600
  repetitions: 1
  scoring:  # the known optima are the yardstick
    draws: 0
    policy_draws: 0
  # The optima are second-hand, most as the validation of fbastin/SMPSFormat.jl collects them.
  cases:
    - name: sslp_5_25-100
      case: smps
      path: ${library}/siplib/sslp/sslp_5_25-100.sto
      core: ${library}/siplib/sslp/sslp_5_25-100.cor
      time: ${library}/siplib/sslp/sslp_5_25-100.tim
      optimum: -127.37
      source: &siplib SIPLIB
    - name: sslp_15_45-10
      case: smps
      path: ${library}/siplib/sslp/sslp_15_45-10.sto
      core: ${library}/siplib/sslp/sslp_15_45-10.cor
      time: ${library}/siplib/sslp/sslp_15_45-10.tim
      optimum: -260.5
      source: *siplib
    - name: sslp_10_50-100
      case: smps
      path: ${library}/siplib/sslp/sslp_10_50-100.sto
      core: ${library}/siplib/sslp/sslp_10_50-100.cor
      time: ${library}/siplib/sslp/sslp_10_50-100.tim
      optimum: -354.19
      source: *siplib
    - name: sslp_10_50-500
      case: smps
      path: ${library}/siplib/sslp/sslp_10_50-500.sto
      core: ${library}/siplib/sslp/sslp_10_50-500.cor
      time: ${library}/siplib/sslp/sslp_10_50-500.tim
      optimum: -349.136
      source: *siplib
    - name: dcap233-200
      case: smps
      path: ${library}/siplib/dcap233/dcap233-200.sto
      core: ${library}/siplib/dcap233/dcap233-200.cor
      time: ${library}/siplib/dcap233/dcap233-200.tim
      optimum: 1834.565
      source: SMPSFormat.jl's extensive form, within the bounds of Kim and Dandurand (2022)
    - name: sizes-3
      case: smps
      path: ${library}/siplib/sizes/sizes-3.sto
      core: ${library}/siplib/sizes/sizes.cor
      time: ${library}/siplib/sizes/sizes.tim
      optimum: 224433.73
      source: SMPSFormat.jl's extensive form; SIPLIB gives 224434.32
