"""Travel-time methods."""

from usct_mpi.imaging.defaults.solvers import LinearSolve
from usct_mpi.operators.rays.loss import Knees

# The grid and the picks.

# Nodes for each path that the array can measure, by dimension.
NODES_PER_PATH = {2: 5, 3: 3}
# These priors let the eikonal solver's error on a coarse grid into the image, so in 2D they get more nodes.
SMOOTH_PRIORS, SMOOTH_NODES_PER_PATH = ("laplacian", "bayesian", "resolution-filling"), 32
# Diffraction blurs rays over more than a millimetre, so a finer grid only costs time.
MOST_RAY_NODES = {2: 256**2, 3: 112**3}
# First arrivals go around a slow spot, so they cannot tell how slow it is, and nothing else would undo one
# that an early step left in the water. The image fades to water over this share of the array's width.
RAY_FADE = 0.05
# Soft tissue, from fat to skin, lies well within these multiples of the water's speed.
RAY_SPEED_RANGE = (0.85, 1.2)
# Four scales cost Gaussian noise little. A picker that misses a weak first arrival takes a later one.
ROBUST_KNEES = Knees(usual=4.0, late_share=0.025, nearest_late=1.25)

# The weight, and when to stop.

# n picks resolve about this many times n^¾ numbers of a breast.
RESOLVED_BY_PICKS = 2.7
# The residual's white variance is held within these multiples of the one that second differences give.
ROUGHNESS_RANGE = (0.7, 3.0)
# The correlation of neighbouring residuals that unresolved detail alone leaves; more is an error of the
# model.
USUAL_CORRELATION = 0.1
# Such an error raises the weight by at most this factor, beyond which it would erase the object.
MOST_INFLATION = 6.0
# Below this correlation a residual counts as white.
WHITE_CORRELATION = 0.02
# Shares of the cost: a step that removes more has found signal, and one that removes less has not.
CLEAR_GAIN, SLIGHT_GAIN = 0.25, 0.02
# Once the weight is settled, Gauss-Newton ends when a step removes less than this share of the cost.
NEGLIGIBLE_GAIN = 0.0015
# From one iteration to the next: the weight's steepest fall, which rays can follow, and the fall that is
# none.
FASTEST_WEIGHT_FALL, SETTLED_WEIGHT_FALL = 0.45, 0.75
# While the weight is high the image is smooth, so a grid with this many nodes along an axis starts this much
# coarser. That grid is left once the noise asks for more than this share of the weight.
FEWEST_NODES_TO_COARSEN, COARSENING, NEAR_FINAL_WEIGHT = 90, 2, 0.25
# The rays move with each step, so more outer steps gain more than exact inner solves.
RAY_SOLVE = LinearSolve(tolerance=0.1, limit=12)
# Twice what a usual run needs, or more.
GAUSS_NEWTON_ITERATIONS, NLCG_ITERATIONS = 20, 100
# `nlcg` ends on a step that changes no time by more than this share of the noise.
NLCG_SMALLEST_STEP = 0.1
