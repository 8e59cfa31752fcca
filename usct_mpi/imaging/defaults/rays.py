"""Travel-time methods."""

from typing import NamedTuple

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

# n picks determine about this many times n^¾ independent values of a breast's image.
RESOLVED_BY_PICKS = 2.7
# The residual's white variance is held within these multiples of the one that second differences give.
ROUGHNESS_RANGE = (0.7, 3.0)
# Unresolved detail alone gives neighbouring residuals this correlation. More is an error of the ray model.
USUAL_CORRELATION = 0.1
# Such an error raises the weight by at most this factor, beyond which it would erase the object.
MOST_INFLATION = 6.0
# Below this correlation a residual counts as white.
WHITE_CORRELATION = 0.02
# Chance gives n picks a correlation of up to this over √n, as only some of them meet the object.
CHANCE_CORRELATION = 3.0
# A white residual keeps the weight at most this many times what the noise asks for. With more, the robust
# loss would rather give up the picks of a whole layer than pay for its edges.
MOST_WHITE_WEIGHT = 4.0
# Shares of the cost: a step that removes more has found signal, and one that removes less has not.
CLEAR_GAIN, SLIGHT_GAIN = 0.25, 0.02
# While steps remove more than this, what is left of the residual says nothing of the ray model's error.
BRISK_GAIN = 0.15
# Once the weight is settled, Gauss-Newton ends when a step removes less than this share of the cost.
NEGLIGIBLE_GAIN = 0.0015
# Ratios of the weight to the last iteration's. Rays cannot follow a fall below the first, and above the
# second the weight counts as settled.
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
# The noise is at most this many times the spread of the shortest paths, which miss the object; or else, since
# picks through tissue are worse than those through water, this share of the picks' RMS difference from water.
MOST_NOISE = (1.5, 0.1)
# By dimension. Fewer picks get no such limit, since a lower weight gives them streaks and a larger error.
FEWEST_PICKS_TO_LIMIT = {2: 700, 3: 700**1.5}

# Judging the image.

# The share of the paths that is kept out of the fit until the weight is settled, and the fewest that count.
HELD_OUT_PATHS, FEWEST_HELD_OUT_PATHS = 0.05, 30
# The weight stops falling once their residuals' spread is this many times that of the fitted paths.
OVERFIT = 1.6
# An image is not trusted if it leaves this share of water's misfit, and this share of the time across the
# array. The second is an error of 2 m/s along a whole path.
POOR_RAY_FIT = (0.6, 1.3e-3)
# The same share for picks that are too few for a low weight. They are fitted, not held out, so it is smaller.
POOR_SPARSE_FIT = 1 / 3
# Straight rays are tried if neighbouring residuals of bent ones have this correlation in the end.
# They are kept if they leave less than this share of the bent rays' misfit on the held-out paths.
DOUBTFUL_CORRELATION, STRAIGHT_MISFIT = 0.3, 0.95

# The skin. Lengths are in m.

# A pair is in the object's shadow if it differs from water by this share of the upper decile of all pairs.
SHADOW_LEVEL = 0.25
# The shadow of a fast skin begins about this margin outside it. Early arrivals are sought within this rim.
SHADOW_MARGIN, SHADOW_RIM = 4e-3, 8e-3
# What is expected of skin with the dense tissue under it, and the relative spread of each.
SKIN_THICKNESS, SKIN_SPEED = (2.5e-3, 0.15), (1590.0, 0.1)
# A coarser grid cannot hold a skin.
COARSEST_SKIN_SPACING = 1.5e-3
# Enough for the corners of a slice near the chest.
OUTLINE_HARMONICS = 12
# The error of most ranges from the skin's echo.
ECHO_RANGE_ERROR = 0.3e-3
# The interior has this many knots across. Its relative slowness changes by about this much between two.
INTERIOR_KNOTS, INTERIOR_STEP = 16, 0.015
# Two batches of the eikonal solver, which give ten or more picks for each unknown.
SKIN_TRANSMITTERS, SKIN_ITERATIONS = 32, 14
# About this many neighbouring picks share one error, as the smooth interior misses the same detail for all.
PICKS_ALIKE = 10.0


class SkinLimits(NamedTuple):
    """Harmonic k of the first outline may move by about `outline_spread` times the radius, over k².

    The skin counts if its relative slowness is `least_contrast` below that of both its sides, and if the body
    removes the share `least_explained` of the spread of the picks' difference from water. The loss has
    its `knees` for early and for late picks at these multiples of the residuals' spread.
    """

    outline_spread: float
    least_contrast: float
    least_explained: float
    knees: tuple[float, float]


# A fainter skin guides few rays, and total variation finds it unaided.
SKIN_FROM_SHADOW = SkinLimits(outline_spread=0.4, least_contrast=0.035, least_explained=0.4, knees=(1.0, 2.0))
# An echo shows that there is a surface, and where. Less evidence is then needed of the picks, and the
# few early ones can count for more, since a skipped cycle among them cannot bend the outline.
SKIN_FROM_ECHOES = SkinLimits(
    outline_spread=0.005, least_contrast=0.015, least_explained=0.2, knees=(2.0, 1.0)
)
