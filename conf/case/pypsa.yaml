# A PyPSA network: a .nc, .h5 or .xlsx file, or a folder of CSV files. Needs the extra [pypsa].
_target_: cases.pypsa.build
path: null
risk_preference: null  # {alpha: 0.9, omega: 0.5}; PyPSA does not store it in a network's file
options: {}  # +case.options.NAME=VALUE goes to optimize(), such as transmission_losses

# For a network without scenarios. Keys nest as generators.marginal_cost.gas, and hold a distribution or a file.
uncertain: {}  # attributes' values
factors: {}  # factors on attributes or their time series
scenario_table: null  # a file whose columns name attributes, such as Generator-marginal_cost[gas]
base_scenario: null  # the one to keep of a network that has scenarios
