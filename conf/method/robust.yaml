# Affine rules that keep every constraint on an uncertainty set, with the least worst case there.
_target_: methods.Robust
uncertainty_set: box  # or budget
budget: null  # how many inputs may be at an end of their interval at once; null for the root of their number
quantile: 0.99  # an unbounded distribution is cut here, and at 1 - quantile
rules: auto  # full, or sparse by column generation; auto takes sparse for a large model
gap: 1.0e-4  # the weight of the mean cost, which breaks ties, and the gap of an integer program
time_limit_s: null
