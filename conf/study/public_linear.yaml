# @package _global_
# 13 public linear instances, against the peers. Give library=DIR, a clone of vitaut-archive/splib.
cores: 1  # one run at a time, for clean times
time_limit_s: 180  # ends a method that overruns its own limit

study:
  methods: [benders, extensive, scip_benders, mpisppy_extensive, mpisppy_lshaped]
  settings:
    scenarios: all
    gap: 1.0e-4
    time_limit_s: 120
  repetitions: 1
  scoring:  # the known optima are the yardstick
    draws: 0
    policy_draws: 0
  # The optima are second-hand, most as the validation of fbastin/SMPSFormat.jl collects them.
  cases:
    - name: phone
      case: smps
      path: ${library}/slptestset/phone/phone.sto
      core: ${library}/slptestset/phone/phone.cor
      time: ${library}/slptestset/phone/phone.tim
      optimum: 36.9
      source: &zverovich Zverovich, Modelling and solution methods for stochastic optimisation (2011), to six digits
    - name: env-32928
      case: smps
      path: ${library}/slptestset/environ/env-32928.sto
      core: ${library}/slptestset/environ/env.cor
      time: ${library}/slptestset/environ/env.tim
      optimum: 22439.1
      source: *zverovich
    - name: assets-large
      case: smps
      path: ${library}/slptestset/assets/assets-large.sto
      core: ${library}/slptestset/assets/assets.cor
      time: ${library}/slptestset/assets/assets.tim
      optimum: -695.963
      source: *zverovich
    - name: 4node-32768
      case: smps
      path: ${library}/slptestset/cargo/4node-32768.sto
      core: ${library}/slptestset/cargo/4node.cor
      time: ${library}/slptestset/cargo/4node.tim
      optimum: 446.856
      source: *zverovich
    - name: stormg2-1000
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
    - name: rand0-10000
      case: smps
      path: ${library}/rand/rand0-10000.sto
      core: ${library}/rand/rand0.cor
      time: ${library}/rand/rand0.tim
      optimum: 139.129
      source: *zverovich
    - name: rand2-2000
      case: smps
      path: ${library}/rand/rand2-2000.sto
      core: ${library}/rand/rand2.cor
      time: ${library}/rand/rand2.tim
      optimum: 209.151
      source: *zverovich
    - name: saphir-50
      case: smps
      path: ${library}/saphir/saphir-50.sto
      core: ${library}/saphir/saphir-50.cor
      time: ${library}/saphir/saphir-50.tim
      sense: max  # which its file does not say
      optimum: 129505000
      source: *zverovich
    - name: 20term
      case: smps
      path: ${library}/wright/20term/20.sto
      core: ${library}/wright/20term/20.cor
      time: ${library}/wright/20term/20.tim
      method.scenarios: 1000
      optimum: 254312
      source: &estimate an estimate by Linderoth, Shapiro and Wright (2006)
    - name: ssn
      case: smps
      path: ${library}/wright/ssn/ssn.sto
      core: ${library}/wright/ssn/ssn.cor
      time: ${library}/wright/ssn/ssn.tim
      method.scenarios: 1000
      optimum: 9.91
      source: *estimate
    - name: gbd
      case: smps
      path: ${library}/wright/gbd/gbd.sto
      core: ${library}/wright/gbd/gbd.cor
      time: ${library}/wright/gbd/gbd.tim
      method.scenarios: 20000
      optimum: 1655.628
      source: Linderoth, Shapiro and Wright (2006)
    - name: lands
      case: smps
      path: ${library}/wright/lands/lands.sto
      core: ${library}/wright/lands/lands.cor
      time: ${library}/wright/lands/lands.tim
      method.scenarios: 20000
      optimum: 225.6294
      source: E. Moreno, solved exactly
