# A model written for mpi-sppy: a Python file that defines scenario_creator().
_target_: cases.mpisppy.build
path: null
scenarios: null  # how many the model creates, unless it or its branching factors tell
kwargs: {}  # +case.kwargs.NAME=VALUE goes to scenario_creator()
options: {}  # +case.options.NAME=VALUE goes to kw_creator()
names: null  # the scenarios' names, for a file without scenario_names_creator()
