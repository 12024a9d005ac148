"""Every tolerance of the methods, each with its reason. They apply to scaled numbers.

Changing one changes what an answer proves. `tuning` has the numbers that only steer the work.
"""

# --- What an answer must meet ---

# A constraint holds when broken by no more than this × (1 + the size of its terms). It is ten times the
# solvers' own, which leaves room for restoring eliminated variables.
FEASIBILITY = 1e-6
# An objective counts as optimal within this share of the size of its terms: the solvers' own dual tolerance.
OPTIMALITY = 1e-7
# A value this near a whole number counts as one, as in HiGHS.
INTEGRALITY = 1e-6
# The solvers' own: a smaller dual or reduced cost may be their noise.
DUAL_FEASIBILITY = 1e-7
# Clarabel aims at 1e-8. Where it stalls short of that, its point counts only within this relative error.
CONIC_ERROR = 1e-6
# A cut that the master's answer breaks by less is kept, as the solver would keep it.
CUT_VIOLATION = 1e-7
# An objective near zero has no relative gap, so this share of the size of its terms always counts as closed.
ABSOLUTE_GAP = 1e-10
# A reduced cost that points to a far or absent bound is charged for this many times the variable's size.
# Charged in full, any rounding error would void the bound.
DUAL_REACH = 30.0
# For answers that we compute from a basis without a solver. It is far below FEASIBILITY, so that they pass
# the checks.
BASIS_FEASIBILITY = 1e-9
# The same in a stage's compiled simplex method, over 1 + the limit's size. A cut broken by less is not
# brought in, so it must stay far below any gap, even summed over hundreds of stages.
STAGE_FEASIBILITY = 1e-9
# Paths whose states round to the same multiple of this go on as one. It is far below FEASIBILITY.
SAME_STATE = 2.0**-30
# A decision this far outside its bounds is clipped, since a plug-in's solver may be less exact than ours. A
# farther one is refused.
DECISION_BOUNDS = 1e-4
# A policy's miss below this share of a constraint's size is the solver's noise. An active constraint that
# does not vary sits on its bound in every draw, and would else count as always or never broken.
POLICY_VIOLATION = 1e-5
# Of the costs' size: what a peer's solver, at its own tolerances, may add to a gap.
PEER_GAP = 1e-6
# The contract judges no accuracy, so its checks allow what an approximate method needs.
CONTRACT = 1e-3
# A quadratic objective's terms count up to this many times its net size: values of eight times their unit.
CANCELLING_TERMS = 2.0**6

# --- What counts as zero, or as infinite ---

# A limit this large is none, as in the solvers.
INFINITE = 1e20
# Of terms that cancel, this share may be left by rounding: about 50,000 units in the last place.
CANCELLATION = 1e-11
# A number this small, beside others near 1, is a zero that a few operations have rounded.
ROUNDED_ZERO = 1e-13
# The same for an integral or a coefficient, beside the largest: quadrature and interior-point methods round
# more.
PCE_ROUNDED_ZERO = 1e-12
# A diagnosis names no row or variable with a smaller part in the fault, which may be the solver's noise.
BLAMED = 1e-7
# Negative curvature below this share of the diagonal is rounding error.
FLAT_CURVATURE = 1e-9
# A polynomial whose new part is smaller than this is a combination of earlier ones.
DEPENDENT_POLYNOMIAL = 1e-7
# Of the size of their terms: costs this close are equal for the search of λ, as the solver cannot tell them
# apart.
EQUAL_COSTS = 1e-6
# A share of probability this small is what rounding leaves where a tail ends exactly between two outcomes.
ROUNDED_PROBABILITY = 1e-12
# This share of a bounded support is left out at each end, at which a function of it may be undefined.
SUPPORT_END = 1e-9

# --- Where numbers become unsafe ---

# Past this scaled coefficient of an integer, a solver needs its tightest tolerance.
LARGE_M = 1e4
# Past this one no tolerance is enough, and the solver's bound is not trusted.
HUGE_M = 1e6
# A scaled cost this large is a penalty, which can defeat an interior-point method.
PENALTY_COST = 2.0**12
# Where scaling puts the smaller costs: well above the dual tolerance.
SMALL_COST = 2.0**3
# No cost is scaled beyond this, or rounding in it would hide the small ones.
LARGEST_COST = 2.0**32
# A smaller pivot would fill a basis's inverse with rounding errors.
SIMPLEX_PIVOT = 1e-7
# The compiled simplex method may take smaller ones, since it proves each answer without the inverse.
SMALLEST_PIVOT = 1e-9
# It stands in for an absent bound there. A farther one would leave rounding errors above BASIS_FEASIBILITY.
ARTIFICIAL_BOUND = 1e6
# Of the terms in a steepest-edge weight's update: a stale weight could otherwise cancel to nothing.
LEAST_EDGE_WEIGHT = 0.01
# Of each cost, there too: well above BASIS_FEASIBILITY, and so small that the optimal basis seldom changes.
COST_PERTURBATION = 1e-6
# Of the steepest slope of the compiled master's objective: a smaller one is rounding.
MASTER_FLAT = 1e-10
# Times that slope: the price of breaking a limit there. Where it is too low, the solver takes over.
MASTER_WALL = 1e5
# Times the decision's size: stands in there for an absent bound. If it binds, the solver takes over.
MASTER_REACH = 1e3
# Of its column's largest entry: the customary least pivot of a sparse LU factorisation.
LU_THRESHOLD = 0.1
# A column of a basis with no larger pivot left depends on the others.
SINGULAR_PIVOT = 1e-11
# Added to reduced costs, to break the ties on which the dual simplex method would stall. No proof uses it.
SIMPLEX_NUDGE = 1e-8
# An uncertain entry's deviation times its variable or dual. A larger one comes from a nearly singular basis.
LARGEST_BUNCHED_PRODUCT = 1e5
# Of its row's largest entry: substituting with a smaller one would magnify the others.
ELIMINATION_PIVOT = 1e-3
# Of any coefficient through substitution. More would lift rounding errors past FEASIBILITY.
ELIMINATION_GROWTH = 1e6
# Feasibility cuts are scaled up, so that a decision within the master's tolerance is also within the
# scenarios'.
FEASIBILITY_CUT_SCALE = 100.0
# A steeper cut is divided down, since solvers fail on rows of a wider range.
LARGEST_CUT_ENTRY = 1e6
# Of the mean weight: a rarer scenario's own cuts would drown in the master's tolerance.
RARE_WEIGHT = 1e-5
# The size at which the master holds a group's cost, so that the solver's absolute tolerances are small beside
# it.
TYPICAL_THETA = 64.0
# Once the costs have left that size by this factor, the master is built again in a new unit.
THETA_DRIFT = 256.0
# A trust region this wide suggests an unbounded ray, which is then sought.
SUSPECT_RADIUS = 1e2
# In a wider one, rounding exceeds FEASIBILITY, so the search gives up.
LARGEST_RADIUS = 1e10
# A side this large mostly stands for "no limit" and ruins a cone solver's accuracy, so PCE first tries
# without it.
FAR_SIDE = 1e10
# Past this, the weights of a quadrature rule underflow.
HIGHEST_DEGREE = 60
# A coefficient that scales to more than this, once it is left out of the fit, was real and in an odd unit.
SCALED_NOISE = 2.0**10
# Units are estimates, so one is replaced only by another that is better by this factor.
UNIT_ROOM = 2.0**6

# --- Quadrature ---

# How far a rule's normal score reaches. It grows for heavy tails; beyond 37 probabilities underflow.
NORMAL_REACHES = (8.0, 12.0, 18.0, 27.0, 37.0)
# With this share of the highest needed moment in the score's outermost unit, the rule reaches far enough.
NEGLIGIBLE_TAIL = 1e-9
# With this share there at the farthest reach, the moment does not exist.
DIVERGENT_TAIL = 1e-2
# Between points along a normal score: wider steps no longer resolve the density.
WIDEST_SCORE_STEP = 0.35
# A Sobol rule that misses an input's variance by more has not seen its tails.
SOBOL_VARIANCE_ERROR = 0.02

# --- Uncertainty sets ---

# Of an input's interval: a smaller innovation is the rounding error of an exact linear dependence.
DEPENDENT_INPUT = 1e-7
# Far quantiles that still lie inside the ends at which chaospy cuts off an unbounded tail.
FAR_TAILS = (1e-4, 1e-6, 1e-8)
# A tail ends if the second step between them is at most this share of the first. A normal one has 0.83,
# a Weibull one over 0.7, and a beta one of shape 11 has 0.66.
SETTLING_TAIL = 2 / 3

# --- Statistical statements ---

# Of a wrong certificate, over all rounds or trials together: the customary 5 %.
RISK = 0.05
# Showing a rarer violation would take more than ten million draws for each λ.
LEAST_JOINT_EPSILON = 1e-4

# --- What a method may claim ---

# Of the costs' size: an objective this near its decision's cost agrees. It is ten times the usual gap.
CLAIMED_OBJECTIVE = 1e-3
# Of the costs' size: a bound may pass its objective by this, as when another solver gave it.
CLAIMED_BOUND = 5e-5
# Of the costs' size: an approximation does not come this near the optimum by chance.
SAME_OBJECTIVE = 1e-6
# The widest gap at which a method without that setting is taken to call a continuous recourse optimal.
UNDECLARED_GAP = 1e-2

# --- What an answer of splitting must meet ---

# Splitting's proven gap, as a share of the objective: a tenth of the 1e-4 to which it must agree with the
# interior-point solver. Its true error is mostly far smaller.
SPLITTING_GAP = 1e-5
# Of the smallest cost: what some iterate's duals must meet, to show that the cost is bounded. Beside a large
# objective, the gap alone would overlook a cheap variable's ray.
DUAL_VIOLATION = 0.01
# The duals' residuals are charged for a move of each variable and row by this many times 1 + its size. It is
# the interior-point check's measure too; by convexity, a point k times as far gains at most k times the gap.
CONIC_REACH = 1.0
# A ray proves infeasibility or unboundedness if no point or dual up to this many times the iterate's size
# can contradict it. Exact rays are out of a first-order method's reach.
RAY_REACH = 1e4
# An objective below this share of the size of its terms, which cancel, has a gap relative to that share. The
# tolerance is then that of the linear solvers.
LEAST_OBJECTIVE_SHARE = 0.01
# Of the largest cost. A smaller one is a tie-breaker, and sets no tolerance.
NEGLIGIBLE_COST = 1e-7
# For the rows of the first stage alone: what an interior-point solver reaches, so that no check of the
# decision can tell the two apart.
FIRST_STAGE_FEASIBILITY = 1e-8
