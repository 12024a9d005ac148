# From textbook to tuned, one change at a time. Each step keeps the changes before it.
# Those that save time come first, since the others would take hours without them.
steps:
  - {name: Textbook, sampling: benders_textbook, rival: pce_plain}
  - {name: Presolve, sampling: benders_presolved, rival: pce_plain}
  - {name: Stabilisation, sampling: benders_stabilised, rival: pce_plain}
  - {name: Gap of 0.01 %, sampling: benders_tight, rival: pce_plain}
  - {name: Latin hypercube, sampling: benders, rival: pce_plain}
  - {name: Matched sample, sampling: benders_matched, rival: pce_plain}
  - {name: PCE's presolve, sampling: benders_matched, rival: pce}
  - {name: PCE's own λ, sampling: benders_matched, rival: pce_auto}
methods:
  - deterministic
  - &textbook {name: benders_textbook, method: benders_plain, sampler: mc, gap: 1.0e-2, scenarios: [10, 25], repetitions: 3}
  - {<<: *textbook, name: benders_presolved, presolve: true, stored_bases: true, scenarios: [10, 25, 100]}
  - {name: benders_stabilised, method: benders, sampler: mc, gap: 1.0e-2}
  - {name: benders_tight, method: benders, sampler: mc}
  - benders
  - {name: benders_matched, method: benders, sampler: matched}
  - pce_plain
  - pce
  - {name: pce_auto, method: pce, safety_factor: auto}
  # Two more best forms, outside the steps. The cubature rule ignores the count; on the plant it has 16 points.
  - {name: benders_cubature, method: benders, sampler: cubature, scenarios: 16, repetitions: 1}
  - {name: pce_joint, method: pce, joint_epsilon: 0.05}
settings:
  scenarios: [10, 25, 100, 500]
repetitions: 6
timing_repetitions: 1
reference:
  method: benders
  fallback: extensive
  scenarios: 2000
  gap: 1.0e-5
  repetitions: 3
scoring:
  draws: 500
  policy_draws: 10000
