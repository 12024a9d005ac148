defaults:
  - _self_
  - case: vpp
  - method: pce
  - solver: highs
  - study: null
  - cluster: null

seed: 0  # a study derives each run's seed from it
ranks: 1  # MPI ranks, for methods that are parallel
time_budget_s: null  # for any method, from the start of its solve; its last incumbent by then counts
out: null  # the results folder; results/runs or results/<study> if null
library: null  # the folder that `${library}` stands for in a study's cases
keep_finished: false  # keep a study's finished runs though the code has changed, as after an upgrade

# These do not change an answer, so a finished run stays done when they change.
cores: null  # how many a sweep fills; all that this process may use if null
time_limit_s: 86400  # for each run's whole process
memory_limit_mb: null  # for each run, summed over its ranks; one that exhausts the machine is stopped anyway
launcher: null  # what starts the ranks, such as "mpirun --bind-to none"; mpiexec if null
