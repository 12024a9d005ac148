# @package _global_
# 9 public instances with integer recourse, against the peers. Give library=DIR, a clone of vitaut-archive/splib.
# smkp_1 is not in it: its three files, of Argonne-National-Laboratory/DSP, are sought in DIR/../smps/smkp.
cores: 1  # one run at a time, for clean times
time_limit_s: 660  # ends a method that overruns its own limit
memory_limit_mb: 12000

study:
  methods:
    - benders
    - hedging
    - {method: highs_extensive, variant_of: HiGHS}
    - {method: extensive, variant_of: HiGHS}
    - {method: scip_benders, name: scip_trysol, variant_of: SCIP, heuristics: trysol, cut_strengthening: true}
    - {method: scip_benders, name: scip_bundles, variant_of: SCIP, heuristics: trysol, bundles: 20}
    - {method: mpisppy_extensive, variant_of: mpi-sppy, bundles: 1}
    - {method: mpisppy_hedging, variant_of: mpi-sppy, bundles: 10}
  shortcuts: true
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
    - name: dcap332-200
      case: smps
      path: ${library}/siplib/dcap332/dcap332-200.sto
      core: ${library}/siplib/dcap332/dcap332-200.cor
      time: ${library}/siplib/dcap332/dcap332-200.tim
      optimum: 1060.695
      source: &collected SIPLIB or Kim and Dandurand (2022), as splib's result files and SMPSFormat.jl collect them
    - name: sizes-3
      case: smps
      path: ${library}/siplib/sizes/sizes-3.sto
      core: ${library}/siplib/sizes/sizes.cor
      time: ${library}/siplib/sizes/sizes.tim
      optimum: 224433.73
      source: SMPSFormat.jl's extensive form; SIPLIB gives 224434.32
    - name: sizes-10
      case: smps
      path: ${library}/siplib/sizes/sizes-10.sto
      core: ${library}/siplib/sizes/sizes.cor
      time: ${library}/siplib/sizes/sizes.tim
      optimum: 224564.3
      source: *collected
    - name: smkp_1
      case: smps
      path: ${library}/../smps/smkp/smkp_1.sto
      core: ${library}/../smps/smkp/smkp_1.cor
      time: ${library}/../smps/smkp/smkp_1.tim
      optimum: 9339.15
      source: *collected
