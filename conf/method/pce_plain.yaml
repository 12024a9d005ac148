# The textbook projection, as a baseline: every constraint and every mode in one cone program.
defaults:
  - pce
  - _self_

algorithm: interior_point
presolve: false
lazy_rows: false
warm_start: false
drop_modes: false
share_cones: false
tune_solver: false
