# @package _global_
# 13 public linear instances and a smaller member of 12, against the peers at their best.
# Give library=DIR, a clone of vitaut-archive/splib.
cores: 1  # one run at a time, for clean times
time_limit_s: 150  # ends a method that overruns its own limit
memory_limit_mb: 12000

study:
  methods:
    - benders
    - {method: highs_extensive, name: highs_simplex, variant_of: HiGHS, algorithm: simplex}
    - {method: highs_extensive, name: highs_ipx, variant_of: HiGHS, algorithm: ipx}
    - {method: highs_extensive, name: highs_hipo, variant_of: HiGHS, algorithm: hipo}
    - {method: scip_benders, name: scip_100, variant_of: SCIP, bundles: 100, cut_strengthening: true, heuristics: trysol}
    - {method: scip_benders, name: scip_1000, variant_of: SCIP, bundles: 1000, cut_strengthening: true}
    - {method: scip_benders, name: scip_rows, variant_of: SCIP, bundles: 50, first_stage_rows: true, heuristics: trysol}
    - {method: mpisppy_extensive, name: mpisppy_simplex, variant_of: mpi-sppy, bundles: 1, algorithm: simplex}
    - {method: mpisppy_extensive, name: mpisppy_ipm, variant_of: mpi-sppy, bundles: 1, algorithm: ipm}
    - {method: mpisppy_lshaped, variant_of: mpi-sppy, bundles: 10, root_scenario: true}
  shortcuts: true
  settings:
    scenarios: all
    gap: 1.0e-4
    time_limit_s: 90
  repetitions: 1
  scoring:  # the known optima are the yardstick
    draws: 0
    policy_draws: 0
  # The optima are second-hand, most as the validation of fbastin/SMPSFormat.jl collects them.
  cases:
    - &phone
      name: phone
      case: smps
      path: ${library}/slptestset/phone/phone.sto
      core: ${library}/slptestset/phone/phone.cor
      time: ${library}/slptestset/phone/phone.tim
      optimum: 36.9
      source: &zverovich Zverovich, Modelling and solution methods for stochastic optimisation (2011), to six digits
    - &env
      name: env-32928
      case: smps
      path: ${library}/slptestset/environ/env-32928.sto
      core: ${library}/slptestset/environ/env.cor
      time: ${library}/slptestset/environ/env.tim
      optimum: 22439.1
      source: *zverovich
    - &assets
      name: assets-large
      case: smps
      path: ${library}/slptestset/assets/assets-large.sto
      core: ${library}/slptestset/assets/assets.cor
      time: ${library}/slptestset/assets/assets.tim
      optimum: -695.963
      source: *zverovich
    - &4node
      name: 4node-32768
      case: smps
      path: ${library}/slptestset/cargo/4node-32768.sto
      core: ${library}/slptestset/cargo/4node.cor
      time: ${library}/slptestset/cargo/4node.tim
      optimum: 446.856
      source: *zverovich
    - &stormg2
      name: stormg2-1000
      case: smps
      path: ${library}/posts/storm/stormg2-1000.sto
      core: ${library}/posts/storm/stormg2.cor
      time: ${library}/posts/storm/stormg2.tim
      optimum: 15802589.7
      source: POSTS (Holmes, 1995)
    - name: fxm-2-16
      case: smps
      path: ${library}/posts/fxm/fxm-2-16.sto
      core: ${library}/posts/fxm/fxm.cor
      time: ${library}/posts/fxm/fxm-2.tim
      optimum: 18416.759
      source: Ariyawansa and Felt (2004)
    - &rand0
      name: rand0-10000
      case: smps
      path: ${library}/rand/rand0-10000.sto
      core: ${library}/rand/rand0.cor
      time: ${library}/rand/rand0.tim
      optimum: 139.129
      source: *zverovich
    - &rand2
      name: rand2-2000
      case: smps
      path: ${library}/rand/rand2-2000.sto
      core: ${library}/rand/rand2.cor
      time: ${library}/rand/rand2.tim
      optimum: 209.151
      source: *zverovich
    - &saphir
      name: saphir-50
      case: smps
      path: ${library}/saphir/saphir-50.sto
      core: ${library}/saphir/saphir-50.cor
      time: ${library}/saphir/saphir-50.tim
      sense: max  # which its file does not say
      optimum: 129505000
      source: *zverovich
    - &20term
      name: 20term
      case: smps
      path: ${library}/wright/20term/20.sto
      core: ${library}/wright/20term/20.cor
      time: ${library}/wright/20term/20.tim
      method.scenarios: 1000
      optimum: 254312
      source: &estimate an estimate by Linderoth, Shapiro and Wright (2006)
    - &ssn
      name: ssn
      case: smps
      path: ${library}/wright/ssn/ssn.sto
      core: ${library}/wright/ssn/ssn.cor
      time: ${library}/wright/ssn/ssn.tim
      method.scenarios: 1000
      optimum: 9.91
      source: *estimate
    - &gbd
      name: gbd
      case: smps
      path: ${library}/wright/gbd/gbd.sto
      core: ${library}/wright/gbd/gbd.cor
      time: ${library}/wright/gbd/gbd.tim
      method.scenarios: 20000
      optimum: 1655.628
      source: Linderoth, Shapiro and Wright (2006)
    - &lands
      name: lands
      case: smps
      path: ${library}/wright/lands/lands.sto
      core: ${library}/wright/lands/lands.cor
      time: ${library}/wright/lands/lands.tim
      method.scenarios: 20000
      optimum: 225.6294
      source: E. Moreno, solved exactly
    # A seeded sample of about a tenth of the scenarios of each, so that the peers finish.
    - {<<: *phone, name: phone-s3000, method.scenarios: 3000, method.time_limit_s: 30}
    - {<<: *env, name: env-s3000, method.scenarios: 3000, method.time_limit_s: 30}
    - {<<: *assets, name: assets-s4000, method.scenarios: 4000, method.time_limit_s: 30}
    - {<<: *4node, name: 4node-s3000, method.scenarios: 3000, method.time_limit_s: 30}
    - {<<: *stormg2, name: stormg2-s100, method.scenarios: 100, method.time_limit_s: 30}
    - {<<: *rand0, name: rand0-s1000, method.scenarios: 1000, method.time_limit_s: 30}
    - {<<: *rand2, name: rand2-s200, method.scenarios: 200, method.time_limit_s: 30}
    - {<<: *saphir, name: saphir-s5, method.scenarios: 5, method.time_limit_s: 30}
    - {<<: *20term, name: 20term-s100, method.scenarios: 100, method.time_limit_s: 30}
    - {<<: *ssn, name: ssn-s100, method.scenarios: 100, method.time_limit_s: 30}
    - {<<: *gbd, name: gbd-s2000, method.scenarios: 2000, method.time_limit_s: 30}
    - {<<: *lands, name: lands-s2000, method.scenarios: 2000, method.time_limit_s: 30}
