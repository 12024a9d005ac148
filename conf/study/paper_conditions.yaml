# Each side as in a textbook and as tuned, in all four pairs.
pairs:
  - {name: Textbook against textbook, methods: [benders_textbook, pce_plain]}
  - {name: Tuned against tuned, methods: [benders_matched, pce_auto]}
  - {name: Textbook Benders against tuned PCE, methods: [benders_textbook, pce_auto]}
  - {name: Tuned Benders against textbook PCE, methods: [benders_matched, pce_plain]}
# The way from the first pair to the second, one change at a time, and by turns while PCE has a change left.
# Each step keeps the changes before it. Those that save time come first, or the others would take hours.
steps:
  - {name: Textbook, sampling: benders_textbook, rival: pce_plain}
  - {name: PCE's presolve, sampling: benders_textbook, rival: pce_presolved}
  - {name: Benders' presolve, sampling: benders_presolved, rival: pce_presolved}
  - {name: PCE's splitting, sampling: benders_presolved, rival: pce}
  - {name: Stabilisation, sampling: benders_stabilised, rival: pce}
  - {name: PCE's own λ, sampling: benders_stabilised, rival: pce_auto}
  - {name: Gap of 0.01 %, sampling: benders_tight, rival: pce_auto}
  - {name: Latin hypercube, sampling: benders, rival: pce_auto}
  - {name: Matched sample, sampling: benders_matched, rival: pce_auto}
names:
  benders_tight: Benders (tight gap)
  benders: Benders (Latin hypercube)
  benders_matched: Benders (tuned)
  pce: PCE (splitting)
  pce_auto: PCE (tuned)
  pce_joint: PCE (joint ε)
methods:
  - deterministic
  - &textbook {name: benders_textbook, method: benders_plain, sampler: mc, gap: 1.0e-2, scenarios: [10, 25], repetitions: 3}
  - {<<: *textbook, name: benders_presolved, presolve: true, stored_bases: true}
  - {name: benders_stabilised, method: benders, sampler: mc, gap: 1.0e-2}
  - {name: benders_tight, method: benders, sampler: mc}
  - benders
  - {name: benders_matched, method: benders, sampler: matched, repetitions: 10}  # enough for an interval
  - pce_plain
  - {name: pce_presolved, method: pce, algorithm: interior_point}
  - pce
  - {name: pce_auto, method: pce, safety_factor: auto}  # degree 2 finds the same objective, in four times the time
  # Two more best forms, outside the steps. The cubature rule ignores the count; on the plant it has 16 points.
  - {name: benders_cubature, method: benders, sampler: cubature, scenarios: 16, repetitions: 1}
  - {name: pce_joint, method: pce, joint_epsilon: 0.05}
settings:
  scenarios: [10, 25, 100, 500]
repetitions: 5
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
