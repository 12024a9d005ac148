# A hydrothermal system in monthly stages, such as Brazil's: a folder of CSV files, as in docs/cases.md.
_target_: cases.hydro.build
path: null
stages: 3  # months, from January on
discount: 0.9906  # a month
spill_cost: 0.001
