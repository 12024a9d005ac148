"""Every size and threshold by which the methods steer their work, each with its reason.

Without a time limit none depends on the clock, so one seed gives one answer.
"""

# --- Under a time limit ---

# Of the time left, for an integer mean-value problem. It is only a start, and its best point so far will do.
START_SHARE = 0.25
# Its relative gap, for the same reason.
START_GAP = 1e-4
# An integer program gives its best point only when the solver stops, which must be before the budget ends.
SPARE_S = 2.0
# The most of a short budget that is spared for that.
SPARE_SHARE = 0.2
# Between looks at an external program's answer and output. Its end is noticed at once.
COMMAND_POLL_S = 0.05

# --- SDDP ---

# Paths from which the features' typical sizes are taken.
SCALING_PATHS = 200
# Branches up to which the case's own tree is solved node by node. A larger one becomes a lattice.
EXACT_BRANCHES = 300_000
# The same for a sampled tree, which is an approximation already, and gives few cuts to each of many nodes.
SAMPLED_BRANCHES = 20_000
# A branch counts as several there if its stage has more nonzeros than this.
BRANCH_NONZEROS = 1000
# Histories drawn for the k-means of a lattice's stage.
LATTICE_DRAWS = 2000
# Futures over which two histories are compared.
LATTICE_FUTURES = 4
# Up to so many branches are put in a short tour, which takes time quadratic in their number.
TOURED_BRANCHES = 2000
# Up to so many leaves with uncertain entries are nodes of their own, each with its basis.
OWN_LEAVES = 2000
# Up to so many corners of a stage's support are all checked for feasibility.
EXTREME_CORNERS = 8
# Rows, with the slots for cuts, up to which a dense inverse is faster than calling the solver.
DENSE_STAGE_ROWS = 400
# The same for rows × columns.
DENSE_STAGE_NUMBERS = 1_000_000
# In all the inverses of one stage's nodes. Further nodes start cold.
STAGE_INVERSE_NUMBERS = 10_000_000
# Slots beyond those that a basis needs. They keep recent cuts at hand, and save searches of the pool.
SPARE_SLOTS = 4
# Features × uncertain data of a small stage, up to which a dense product beats SciPy's sparse one.
DENSE_STAGE_TERMS = 50_000
# Nodes of one stage that keep their program in the solver.
STAGE_SESSIONS = 200
# The newest cuts go into the solver unasked, as finding each one broken would cost another solve.
FRESH_CUTS = 10
# Calls of a node's solver after which the cuts that were never binding leave it.
IDLE_CALLS = 20
# Of a violated row, in the dearest variable's cost. Any price gives a valid cut, and a high one a narrow cut.
VIOLATION_PRICE = 1.0
# Of the box on the state, each time that new cuts have still not bounded a stage.
BOX_GROWTH = 4.0
# Solves × columns that are held at once.
STAGE_CHUNK_CELLS = 1_000_000
# The most solves for following the policy on every path, unless the graph is a tree.
PROOF_SOLVES = 200_000
# The same for solves × columns, as their decisions are kept.
PROOF_CELLS = 50_000_000
# A graph with no more work than so many sampled paths is always followed on every path.
WALK_PATHS = 4
# Passes over which the lift of the cuts is averaged, to tell when a proof or a test may succeed.
SETTLED_PASSES = 10
# After a proof that failed, sampled passes get this share of its work before the next.
WORK_BETWEEN_PROOFS = 0.25
# The same after a statistical test, whose paths are no better for learning than any others.
WORK_BETWEEN_TESTS = 3.0
# A walk that was abandoned as too long is tried again once all work has grown by this factor.
WORK_AFTER_ABANDONED_WALK = 3.0
# Walks in a row that bring no cut. So many let the box on an unbounded state grow to its end first.
STALLED_WALKS = 20
# Of the paths that would fit in the time left at the pace of training. A walk cut short gives nothing.
ESTIMATE_SAFETY = 0.7
# The limit where none is set, since a wide state can keep any gap open for days.
UNLIMITED_TRAINING_S = 300.0
# Nodes × state variables of a lattice's stage, as each node needs cuts in proportion to its state.
LATTICE_STATES = 200
# The fewest and the most nodes that this gives.
LATTICE_NODES = (2, 50)
# Nodes up to which the extensive form decides whether a problem that seems unbounded is so.
DIAGNOSED_NODES = 5000
# From so many state variables on, the first stage gets a trust region. Fewer are soon pinned down by cuts.
STABILISED_STATE = 10
# Its radius never falls below this, since the cost-to-go that it was fitted to keeps changing.
LEAST_ROOT_RADIUS = 0.002
# Of the gain that the cuts promise without the box. Where the box promises less, the trial leaves it.
STUCK_SHARE = 1e-3
# Of the statistical test. The gap is skewed, as a few paths hold most of it, so 30 would be too few.
TEST_PATHS = 100
# Of a time limit, for the estimate of the policy's cost.
ESTIMATE_SHARE = 0.04
# The iteration at which idle cuts are first dropped. With fewer, searching them all costs little.
FIRST_SELECTION = 100
# Of the iterations, from one selection to the next.
SELECTION_GROWTH = 1.1
# A cut is dropped once it has not been binding for this share of all iterations so far.
SELECTION_MEMORY = 0.25

# --- Solvers ---

# In binary digits: a misfit beyond this pulls no harder, so that one odd number cannot set a unit.
SCALING_OUTLIER = 2.0
# Of the robust fit. Units are rounded to powers of two, so it need not converge.
SCALING_REFITS = 5
# The fewest and most conjugate-gradient steps of each refit.
SCALING_STEPS = (25, 80)
# Steps × nonzeros of a refit, so that a large model gets the fewest steps.
SCALING_WORK = 2e6
# Rounds of implied bounds for a big M. Later ones rarely tighten any.
BOUND_PROPAGATIONS = 4
# Of our own branch and bound, which solves each node afresh and would else run for hours.
MOST_NODES = 20_000
# A point found at the time limit may take this much longer to have its integers rounded and fixed.
ROUNDING_GRACE_S = 1.0
# Columns. Below this, HiGHS's feasibility jump is most of a solve's time.
SMALL_INTEGER_PROGRAM = 5000
# From a cold start, the interior-point method wins on larger programs.
INTERIOR_POINT_ROWS = 10_000
# Nonzeros a column of the factor, below which QDLDL beats the supernodal faer that Clarabel would pick.
THIN_FACTOR = 25
# Clarabel's regularisation breaks a row in proportion to its dual, so a first attempt shrinks the costs, by
# up to this.
LARGEST_COST_SHRINKING = 256
# Their sum stays this large, because Clarabel's gap is an absolute one for an objective under 1.
LEAST_COST_SUM = 1000
# For each row and column, and for a hundred more. A sound simplex solve needs about one.
SIMPLEX_PIVOTS = 10
# On a nearly infeasible program the dual objective runs away, and each pivot then takes a factorisation. Past
# this many times the objective's usual size, the simplex method is given up.
RUNAWAY_OBJECTIVE = 2.0**10
# With fewer, those factorisations are cheap, and the simplex method's ray is worth waiting for.
RUNAWAY_NONZEROS = 20_000
# Once so many more nodes have failed with their big Ms than have passed, trying is not worth its time.
UNPROVEN_NODES = 3
# Guesses of the active set. From a nearly optimal answer, it settles within a few or cycles.
POLISHING_ROUNDS = 8
# Makes the equations regular where rows are dependent or the Hessian singular. Refinement undoes its effect.
POLISHING_REGULARISATION = 1e-9
# Each gains about as many digits as that regularisation has.
POLISHING_REFINEMENTS = 4
# With more, a general sparse factorisation can take longer than the solve, and cannot be interrupted.
POLISHING_NONZEROS = 200_000

# --- Reductions ---

# Nonzeros of the reduced model over those of the full one. A denser one solves more slowly.
LARGEST_FILL = 3
# Scenarios that show the pilot presolve what is used. Each costs a solve of the larger program.
PILOTS = 6
# Below this a solve is mostly overhead, and a smaller program gains nothing.
PILOT_PRESOLVE_ROWS = 300
# Scenarios solved alone to find the extensive form's lazy rows. A missed row costs a whole further solve.
LAZY_ROW_PILOTS = 100
# Of the columns. Leaving out fewer saves less than the further solves that bring some of them back.
DORMANT_SHARE = 0.3
# Eliminating with a longer row would fill the others.
LONGEST_PIVOT_ROW = 30
# From this many first-stage variables on, the recourse is split into its independent blocks. With fewer,
# cuts on the whole converge in few passes, and leave the scenarios free to bunch.
WIDE_FIRST_STAGE = 40
# Of the first stage. If one block sees more of it, that block needs about as many passes as the whole.
LARGEST_BLOCK_SHARE = 0.25
# For each first-stage variable. With more copies, blocks that share a variable are joined instead.
MOST_COPIES = 4

# --- Subproblems ---

# Numbers in the arrays of answers that are checked at once, so that they stay in the cache.
CHECKED_TOGETHER = 150_000
# Violated lazy rows with fewer nonzeros in all come in together, which saves rounds.
FEW_LAZY_NONZEROS = 300
# With more, only the deepest of dense rows that are this nearly parallel does.
ALIKE_COSINE = 0.7
# From this many rows on, a second call of the solver costs less than the first phase that it avoids.
TWO_STEP_ROWS = 300
# From this many uncertain entries in a fixed first stage's columns on, moving their rows' sides costs less
# than changing each in the solver.
SHIFTED_ENTRIES = 20
# Stored bases that compete as a new scenario's start. Searching more costs more than the pivots it saves.
MOST_WARM_STARTS = 2000
# Warm starts before the distance between scenarios is fitted to their pivots. Fewer would fit noise.
FIRST_METRIC_FIT = 16
# From this many on, dense bases cost more than the solver's sparse ones.
DENSE_BASIS_ROWS = 300
# Among fewer, too few share a basis to pay for its critical region.
BUNCHING_SCENARIOS = 40
# Of the dense matrix. With more, a critical region costs dozens of solves.
BUNCHING_NUMBERS = 400_000
# Uncertain entries of the recourse matrix. Each scenario solves a dense system of this size.
BUNCHING_ENTRIES = 24
# In solves: what a pass may lose on critical regions before it stops making them.
BUNCHING_CREDIT = 64.0
# A call of the solver takes as long as so many nonzeros of its program do.
SOLVER_CALL_NONZEROS = 400
# Solves × nonzeros, below which the solver is done before Numba is loaded.
BATCHED_WORK = 1_000_000
# With more, the solver's hypersparse pivots are as fast as the compiled method's.
BATCHED_ROWS = 10_000
# The same where new costs call for the solver's primal method, or where presolve leaves it a far smaller LP.
SMALL_BATCHED_ROWS = 1500
# Of the rows, below which an LP is far smaller.
PRESOLVED_SHARE = 1 / 3
# Scenarios × nonzeros of one call of the compiled simplex method, between looks at the clock.
BATCHED_NONZEROS = 600_000
# Of all stored bases, at a byte for each column and five for each row. Others start from another's.
STORED_BASIS_BYTES = 256_000_000
# For each nonzero, in the search for a new scenario's start. That is about the time of two pivots.
START_PRODUCTS = 20
# For the LU factors, in multiples of the matrix's nonzeros. A program with more fill goes to the solver.
ETA_ROOM = 20
# Between factorisations.
ETA_UPDATES = 50
# Of a start's distance beside its dual bound: so small that it only breaks ties.
NEARNESS_WEIGHT = 1e-6
# A diagnosis is a courtesy, and must not hold up the answer for long.
DIAGNOSIS_S = 20
# A message with more names is not read.
NAMED_COMPONENTS = 3
# Draws × rows or columns that are held at once when values are checked or observed, which bounds the memory.
POLICY_CHUNK_CELLS = 2_000_000
# Paths × columns that a simulation hands to a policy at once: 64 MB, and batches large enough for bunching.
SIMULATED_CELLS = 8_000_000
# Draws from which a simulation takes its units. They are its own, so that no verdict depends on other paths.
TYPICAL_PATHS = 64
# In a repair, what moving a variable by its unit costs, over the largest true cost, which only breaks ties.
MOVE_COST = 2.0**10
# Added to each move up and down, where it cancels. A distance near zero has no relative gap, and the proof of
# every second repair would fail on rounding.
LEAST_MOVE = 2.0**-7

# --- Cutting planes ---

# Of a pass. Each part costs an estimate by the cuts and an exchange among the ranks.
MOST_PARTS = 8
# First-stage variables up to which cuts are dense, and the compiled master's dense inverse beats the solver.
DENSE_FIRST_STAGE = 500
# The same for the first stage's rows × columns.
DENSE_MASTER_NUMBERS = 250_000
# The compiled master takes the highest few cuts of each group at a time. With fewer it overshoots.
HELD_CUTS = 4
# Pivots for each variable, after which it starts afresh, as rounding errors gather in its inverse.
MASTER_AGE = 100
# After so many, a slack cut leaves the solver. It returns when it is violated.
IDLE_SOLVES = 2
# Of the objective's size, for a step of one radius: the default gap, below which no step is needed.
STEP_PRICE = 1e-4
# A step of k radii costs k² prices, interpolated between these values of k, the last of which is the box.
STEP_KNOTS = (0, 0.125, 0.25, 0.5, 1, 2, 4, 8, 16, 32, 64)
# The box where steps have no price. A wider one costs more pivots in the scenarios, and saves no pass.
BOX_RADII = 4
# Of the variables' size. The mean-value decision is seldom farther from a small sample's optimum.
FIRST_RADIUS = 0.03
# Of the search for an unbounded ray, which is a side question and may stay open.
RAY_PASSES = 200
# For a proximal step in a hull. It need not be exact, as the next one starts from it.
FRANK_WOLFE_STEPS = 60

# --- Benders ---

# The solves of each scenario that a run is expected to need, warm starts included.
EXPECTED_PASSES = 20
# Of the open gap: the most that a step must promise, as in the level method.
LEVEL = 0.15
# Of that promise. A pass ends early below it; being under 1 allows for the estimate's noise.
WORTH_A_PASS = 0.85
# Of a part of a pass. Smaller parts need as many solves in all, and more of the master.
PART_SCENARIOS = 25
# The optimum of fewer is no better a start than the mean's.
WARM_START_SCENARIOS = 4
# A warm start that needs more would cost more than it saves.
WARM_START_ITERATIONS = 40
# Over its number of scenarios, since a small sample's optimum is only a rough guide.
WARM_START_GAP = 8e-3
# Scenarios that compete for the warm starts. Their distances fill a square matrix.
ORDERING_CANDIDATES = 2000
# For the relaxation of integer recourse. The tree adds what cuts it needs beyond that.
RELAXATION_GAP = 1e-2
# A smaller part of a decision's relaxed scenarios says too little to give the decision up.
RELAXED_PART_SCENARIOS = 10
# Of a decision's integer programs. After each it may be given up, which saves the rest.
INTEGER_PARTS = 16
# The compiled simplex method keeps a dense inverse, which with more rows loses to a solver's sparse factors.
COMPILED_ROWS = 500
# Operations, of about a nanosecond each, that a compiled search may take between looks at the clock.
COMPILED_WORK = 1_000_000_000
# The same for its nodes, which bounds its memory.
COMPILED_NODES = 1_000_000
# Numbers of the programs that the kernels are given at once, which bounds their memory.
COMPILED_CELLS = 2_000_000
# Operations that one call of the solver costs, however small the program.
SOLVER_WORK = 3_000_000
# The same for each of its simplex iterations on a small integer program, with its cuts and heuristics.
SOLVER_ITERATION_WORK = 400_000
# The same for a program that a first search has left open, before any such iteration.
SOLVER_ROOT_WORK = 100_000_000
# A plunge goes on within this share of the gap above the best bound. Its nodes take few pivots.
PLUNGE_SHARE = 0.25
# The same in a scenario's program, whose bound is often tight long before its best point is found.
SCENARIO_PLUNGE_SHARE = 1.0
# Of an integer recourse. Each block costs a round of Python, so smaller ones share a block.
MOST_INTEGER_BLOCKS = 24
# More make each look at the cuts dearer than the passes that they save.
INTEGER_CUT_GROUPS = 64
# The θs of the compiled master. Each adds a row at every refinement, and a pivot's cost grows with the rows.
COMPILED_THETAS = 8
# With more continuous variables, cuts summed into so few θs would need too many refinements.
COMPILED_CONTINUOUS_LINKS = 30
# Rows for cuts in the compiled master, where a new cut replaces the one that has been slack longest.
LEAST_COMPILED_CUTS = 36
# With fewer rows for each cut that binds, cuts would leave and return too often.
CUTS_FOR_EACH_BINDING = 3
# Past this, the rows grow only where all of them bind.
COMPILED_CUTS = 120
# Of a node's distance to being closed: known cuts that raise its bound by less are left out.
WORTH_A_NODE_ROUND = 0.1
# Of taking known cuts at one node, which also ends a cycle that rounding causes.
NODE_ROUNDS = 4
# Of the master's tree, at 56 bytes each.
MASTER_NODES = 2**24
# Of the open gap: cuts that raise a node's bound by less do not pay for another round.
WORTH_A_ROUND = 0.1
# Of solving a scenario's integer program for one Lagrangian cut. The master's next point is a better place.
LAGRANGIAN_ROUNDS = 3
# Lagrangian passes whose cuts a box remembers. Each pass repeats the cuts that still bind.
LAGRANGIAN_PASSES = 24
# Binary decisions that are costed in full before Lagrangian cuts are tried, as a pass costs about as much.
SETTLED_BEFORE_LAGRANGIAN = 20
# Decisions that must fail to beat the best relaxed one, before that is costed for a first incumbent.
CHALLENGERS = 8
# Operations of a compiled search that ends most small programs, and finds a point to narrow the others by.
FIRST_SEARCH_WORK = 4_000_000
# The same for the narrowed program, where a good point will do.
SHORT_SEARCH_WORK = 15_000_000
# Of a box's width: a split lies this far from the master's point, which is often where a cost jumps.
SPLIT_OFFSET = 0.02
# Operations for each nonzero of the extensive form, before a search that has stalled hands over to it.
WORK_BEFORE_HANDOVER = 200_000
# Of the tree's work in that: compiled nodes are far cheaper than the extensive form's.
COMPILED_TREE_WEIGHT = 0.25
# The same where the solver solves each node, and cuts none.
SOLVER_TREE_WEIGHT = 10.0
# Each trial that the extensive form loses multiplies the work so far by this, before the next.
WORK_BETWEEN_TRIALS = 8
# Of a trial, which else lasts as long as the search so far. What ends within it is solved only once.
LEAST_TRIAL_S = 5.0
# Of the open gap: a trial whose bound closes more has won.
WON_TRIAL = 0.25
# The least allowance in all, so that a small problem is not handed over before its first cuts.
LEAST_WORK_BEFORE_HANDOVER = 300_000_000

# --- Progressive hedging and sequential sampling ---

# More groups slow the master and raise the bound no further.
HEDGING_CUT_GROUPS = 500
# Iterations that must close HEDGING_PROGRESS of the gap, or else a duality gap is assumed.
HEDGING_PATIENCE = 12
# At a slower pace, closing the gap would take hundreds of iterations.
HEDGING_PROGRESS = 0.05
# Enough for Student's limit on their mean, and each costs a solve.
SEQUENTIAL_BATCHES = 10
# Of each sample's solve, as a share of the gap to certify, so that it adds little to the estimate.
SEQUENTIAL_OWN_GAP = 0.1
# Nonzeros of a linear extensive form that is solved before Benders is set up.
SMALL_EXTENSIVE_FORM = 3000
# Where the pieces of a piecewise linear square meet, in the scaled units.
PROXIMAL_KNOTS = tuple(2.0**power for power in range(-14, 9))
# Integer programs get fewer, since every piece slows their search.
INTEGER_PROXIMAL_KNOTS = tuple(2.0**power for power in range(-7, 6))

# --- Rolling horizon ---

# Paths × futures × features that are planned in one pass, which bounds the memory.
PLANNED_TOGETHER = 10_000_000

# --- Robust rules ---

# Into which a feature's inputs are cut for interval arithmetic. With one input, the range is then about a
# thousandth too wide at most.
INTERVAL_CELLS = 4096
# For the means of lifted coordinates, which only break ties.
MOMENT_DRAWS = 2000
# A constraint grows with the square of the correlated inputs that it holds, so a larger group keeps its box.
MOST_LINKED_INPUTS = 50
# With more slopes, one program of the full rules takes longer than all the rounds of the sparse ones.
FULL_RULE_COEFFICIENTS = 10_000
# Rows + columns. On a larger counterpart, the simplex method takes far longer than an interior-point one.
ROBUST_SIMPLEX_SIZE = 12_000
# Of its size: a lazy row with less room comes in with the broken ones, as a further round costs far more.
ROBUST_NEAR = 3e-3
# Of those that are this nearly parallel, only the deepest does, since each fills the factor in every input.
ROBUST_COSINE = 0.9
# Of column generation. Each costs a solve, and the later ones gain little.
PRICING_ROUNDS = 4
# Of the worst case. After a round that gains less, the next would not be worth its time.
PRICING_GAIN = 1e-3
# In the scaled units: far above the solver's tolerance, and too little to change a response otherwise.
PRICING_NUDGE = 1e-3
# A smaller response may be the zero of an interior-point method.
LEAST_RESPONSE = 1e-5
# Of the median price, for using up a constraint's room. Without it, a response would move all that is free.
SPARSITY_PRICE = 1e-3
# In the scaled units: a constraint with less room counts as having none.
LEAST_ROOM = 0.1

# --- Polynomial chaos ---

# A lazy row comes in early when the mean leaves less than this share of its half range. A further round costs
# far more.
NEAR_AT_MEAN = 0.25
# The same for points around the mean. Each such row fills the factor, so a better guide gets a smaller share.
NEAR_AROUND_MEAN = 0.08
# The same for a round's own answer, the best guide.
NEAR_IN_ROUND = 0.03
# Of lazy rows so nearly parallel, one at a time comes in: it mostly implies the others.
PARALLEL_COSINE = 0.999
# Lazy rows that are compared with all others at once. Most later ones are then covered, and need no turn.
COMPARED_ROWS = 64
# A larger tensor grid gives way to a Sobol rule, to bound time and memory.
GRID_POINTS = 300_000
# A power of two, at which the sequence is balanced.
SOBOL_POINTS = 2**16
# Along a normal score for a polynomial, on which the rule converges fast.
SMOOTH_POINTS = 2_000
# For any other function of one input, which may have a kink.
LINE_POINTS = 20_000
# Along each of several inputs, whose counts multiply.
PLANE_POINTS = 256
# Halving λ goes from below this straight to 0, which is then as good.
SMALLEST_FACTOR = 0.06
# Doubling λ ends here, where even Cantelli's bound is 1e-4.
LARGEST_FACTOR = 100.0
# Values of λ this close give nearly the same decision.
FACTOR_RESOLUTION = 0.03
# Draws × (rows + columns) that cost each λ's decision, so that a large model gets few draws.
FACTOR_SAMPLE_CELLS = 1_000_000
# Fewer would rank the decisions by chance.
FACTOR_FEWEST_DRAWS = 64
# More would not change the ranking of a small model's decisions.
FACTOR_MOST_DRAWS = 2000
# Nonzeros from which a cone program is most of the search's time.
LARGE_PROJECTION = 10_000
# Cone programs that the search may then spend, which keeps it within a few solves' time.
FACTORS_IF_LARGE = 4
# With no more modes, finishing a rough solve takes less time than costing its decision in the fewest draws.
QUICKLY_FINISHED_MODES = 16
# Otherwise, enough to reach FACTOR_RESOLUTION.
FACTORS_IF_SMALL = 16
# Values of λ. Each gets fresh draws and an equal part of the risk, so the guarantee survives picking among
# them.
JOINT_TRIALS = 20
# Draws are this many over ε, so that a share of about 0.91 ε can still be shown to be below ε.
JOINT_EXPECTED_BREAKS = 1000
# Times ε: the share that the next λ aims at, safely below what can be shown.
JOINT_AIM = 0.84
# Times ε: above this share, a smaller λ would gain little.
JOINT_CLOSE_ENOUGH = 0.75
# Draws at a time, so that a hopeless λ is given up early.
JOINT_BATCH = 5000
# Of λ. The violation share can jump, and then no narrower bracket gets closer.
JOINT_RESOLUTION = 0.002
# The customary λ, at which a Gaussian inequality breaks in 5 % of draws.
DEFAULT_FACTOR = 1.645
# Modes that get linear programs of their own at ±λ. They are only a guide, and cost two solves each.
MOST_PROBED_MODES = 128
# Compressing more would take a noticeable part of the run, and coefficients hardly shrink.
COMPRESSED_COEFFICIENTS = 1_000_000

# --- Checking claims ---

# Of a row's scaled terms. Beyond it, a policy could hide a violation behind values that offset each other.
LARGEST_CHECKED_SIZE = 1000.0
# Nonzeros of an extensive form that solves in about a second, so that checking an approximation stays cheap.
CHEAP_EXTENSIVE_FORM = 50_000
# Beyond these, costing a decision again adds a third to a run of `benders`, whose last pass has just done it.
CHEAP_SECOND_COSTING = 500_000
# Outcomes that a method is taken to have enumerated though it does not say so.
FEW_OUTCOMES = 100_000

# --- Splitting, for polynomial chaos ---

# (Nonzeros + columns) × modes, below which the interior-point solver is done before splitting is loaded.
SPLITTING_SIZE = 40_000
# First-stage columns with uncertain entries. Each costs splitting a triangular solve at every restart.
SPLITTING_BORDER = 250
# Of the basis: the mean and one block of eight other modes, which is the least that a rank can take.
ONE_RANKS_MODES = 9
# At this gap, and whatever its violations, an answer already shows which lazy rows are tight.
ROUGH_GAP = 3e-3
# Iterations between restarts. Each restart improves the penalties, and costs about fifteen iterations.
RESTART_PERIOD = 35
# A long solve gets periods of this share of its iterations, since changing penalties too often can cycle.
RESTART_SHARE = 0.05
# The clock is read only at restarts, which must therefore not lie farther apart.
LONGEST_RESTART_PERIOD = 200
# Of one solve: five times what the slowest of the built-in and public models need.
MOST_SPLITTING_ITERATIONS = 10_000
# A restart changes a penalty by at most 1 + this factor, so that one odd move cannot spoil it.
PENALTY_STEP = 6.0
# Penalties, as multiples of the first. Larger ones make the duals noisy, and smaller ones the rows.
PENALTY_RANGE = (1e-4, 1e3)
# For a row that stays broken, and while the iteration diverges, so that its ray stands out sooner.
HIGHEST_PENALTY = 1e6
# For a broken row's penalty, at each restart once the gap is closed.
FEASIBILITY_BOOST = 10.0
# While the relative gap stays above this, each restart also looks for a ray.
DIVERGENT_GAP = 1e-2
# Not before so many iterations, within which any solve has such a gap.
DIVERGENT_ITERATIONS = 200
# After so many it looks whatever the gap, which a growing objective can make look small.
SLOW_ITERATIONS = 700
# Where many policies are optimal, plain splitting ends on one with needlessly tight rows. As a barrier does,
# a price on tightness avoids that. Summed over the cones, it starts at this share of the objective.
CENTRING_GAP = 1e-2
# It falls by this at each restart, down to SPLITTING_GAP. A large model needs those five restarts anyway.
CENTRING_DECAY = 0.3
# Added to λ for the rows that can afford it. At the default λ they then break in 1 of 7,000 draws, not of 20.
CENTRING_CAUTION = 2.0
# A cold start's penalty over the typical cost. Rows have sizes near 1, and duals are about as large as costs.
FIRST_PENALTY = 0.3
# Over the first penalty: the pull on each variable to its last value, which keeps the system regular.
PROXIMAL_WEIGHT = 1e-6
# The equalities' penalty over the largest of the cones', so that they hold almost exactly in every iterate.
EQUALITY_STIFFNESS = 100.0
# Over the first penalty: the least that the equalities get, whatever the cones have.
LEAST_EQUALITY_PENALTY = 1e5
# A node with more neighbours is eliminated last. Ordering it by degree takes time quadratic in their number.
DENSE_NODE = 500
