# @package _global_
# Ten public multistage instances, on their whole trees. Give library=DIR, a clone of vitaut-archive/splib.
cores: 1  # one run at a time, for clean times
time_limit_s: 300  # ends a method that overruns its own limit
memory_limit_mb: 12000

study:
  methods:
    - sddp
    - {method: extensive, variant_of: HiGHS}  # by the interior-point method where it is large
    - {method: extensive, name: highs_simplex, variant_of: HiGHS, solver.options.solver: simplex}
    - deterministic  # solves none of them, but its policy shows what the uncertainty is worth
  shortcuts: true
  settings:
    scenarios: all
    time_limit_s: 60
  repetitions: 1
  scoring:  # all paths of a tree that has no more
    draws: 1000
    policy_draws: 0
  # The optima are second-hand, from splib's result files and the validation of fbastin/SMPSFormat.jl.
  # They take the files' probabilities as written, as case=smps does.
  cases:
    - name: lands-indep
      case: smps
      path: ${library}/slptestset/electric_3stage/lands-indep.sto
      core: ${library}/slptestset/electric_3stage/lands.cor
      time: ${library}/slptestset/electric_3stage/lands.tim
      optimum: 719.20667
      source: &slp Ariyawansa and Felt (2004)
    - name: lands-dep
      case: smps
      path: ${library}/slptestset/electric_3stage/lands-dep.sto
      core: ${library}/slptestset/electric_3stage/lands.cor
      time: ${library}/slptestset/electric_3stage/lands.tim
      optimum: 722.58367
      source: *slp
    - name: pltexpa-3-16
      case: smps
      path: ${library}/posts/pltexp/pltexpa-3-16.sto
      core: ${library}/posts/pltexp/pltexpa-3.cor
      time: ${library}/posts/pltexp/pltexpa-3.tim
      optimum: -14.267458
      source: &posts POSTS (Holmes, 1995)
    - name: pltexpa-4-16
      case: smps
      path: ${library}/posts/pltexp/pltexpa-4-16.sto
      core: ${library}/posts/pltexp/pltexpa-4.cor
      time: ${library}/posts/pltexp/pltexpa-4.tim
      optimum: -18.849337
      source: *posts
    - name: pltexpa-6-6
      case: smps
      path: ${library}/posts/pltexp/pltexpa-6-6.sto
      core: ${library}/posts/pltexp/pltexpa-6.cor
      time: ${library}/posts/pltexp/pltexpa-6.tim
      optimum: -28.134408
      source: *posts
    - name: pltexpb-4-6
      case: smps
      path: ${library}/posts/pltexp/pltexpb-4-6.sto
      core: ${library}/posts/pltexp/pltexpa-4.cor
      time: ${library}/posts/pltexp/pltexpa-4.tim
      optimum: -17.928191
      source: *posts
    - name: fxm-4-6
      case: smps
      path: ${library}/posts/fxm/fxm-4-6.sto
      core: ${library}/posts/fxm/fxm.cor
      time: ${library}/posts/fxm/fxm-4.tim
      optimum: 18616.328
      source: as collected with splib; POSTS lists 0.104 less
    - name: sgpf5y-4
      case: smps
      path: ${library}/posts/sg/sgpf5y-4.sto
      core: ${library}/posts/sg/sgpf5y-4.cor
      time: ${library}/posts/sg/sgpf5y-4.tim
      optimum: -4031.303
      source: *posts
    - name: wati-10-128
      case: smps
      path: ${library}/watson/wati-10-128.sto
      core: ${library}/watson/wati-10.cor
      time: ${library}/watson/wati-10.tim
      optimum: -1637.8125
      source: as collected with splib
    - name: pltexpa-7-16  # 16.8 million scenarios, and no published optimum
      case: smps
      path: ${library}/posts/pltexp/pltexpa-7-16.sto
      core: ${library}/posts/pltexp/pltexpa-7.cor
      time: ${library}/posts/pltexp/pltexpa-7.tim
      method.time_limit_s: 240
