# Polynomial chaos: the recourse is a polynomial of the inputs, and each inequality a second-order cone.
_target_: methods.PCE
degree: 1 # total
input_degrees: {} # by input name: +method.input_degrees.demand=3
safety_factor: 1.645 # λ in mean + λ·deviation ≤ 0; auto picks the one whose decision costs least in a sample
epsilon: null # each inequality's violation probability, from which λ then follows
bound: gaussian # how it follows: gaussian or distribution_free
joint_epsilon: null # the probability of breaking any constraint, to which λ is then calibrated
safety_factors: {} # by constraint or variable name: +method.safety_factors.line_limit=3
epsilons: {} # likewise
time_limit_s: null
algorithm: auto # interior_point or splitting; auto takes splitting for a large model that allows it

# Accelerations. None changes the optimum.
presolve: true
lazy_rows: true
warm_start: true
drop_modes: true
share_cones: true
tune_solver: true
