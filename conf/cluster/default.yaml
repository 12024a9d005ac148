# Any SLURM site, with its own defaults. Copy this file to describe yours; every key may be left out.
partition: null
account: null
time: null  # for each run, as sbatch takes it: "04:00:00"
memory: null  # for each core: 2G
modules: []
launcher: null  # srun if null, with --mpi=pmi2 for the mpich wheel
extra: []  # "--qos=long" goes among the #SBATCH lines; any other line is a shell command
max_jobs: null  # runs are packed into this many jobs, the report's included; 20 if null
max_running: null  # tasks that run at once, as for a few licence tokens
max_array_size: null  # asked of the site if null
resources: []  # exceptions, such as {method: benders, min_scenarios: 1000, time: "12:00:00", memory: 4G}
report: {cores: 1, time: null, memory: null}  # the job that scores and draws
