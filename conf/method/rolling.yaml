# Rolling horizon: each stage plans the coming ones on a forecast, and keeps its own decision.
_target_: methods.Rolling
scenarios: null  # null plans on the conditional means; a count, or `all`, on so many futures at each stage
look_ahead: null  # how many later stages a plan covers; null for all
gap: 1.0e-4  # relative; it matters only with integer variables
