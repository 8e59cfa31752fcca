"""The constants that shape a result when the user sets nothing, each with its reason.

Those that only steer an algorithm's inner workings, such as a line search's, stand beside that algorithm.
"""

from typing import NamedTuple

from usct_mpi.operators.rays.loss import Knees


class LinearSolve(NamedTuple):
    """CG ends once its residual has fallen to `tolerance`, or after `limit` iterations."""

    tolerance: float
    limit: int


class Effort(NamedTuple):
    """The most iterations in the first, each middle and the last level, and the change that ends one."""

    first: int
    middle: int
    last: int
    settled: float


# The unknown takes multiples of this, which is 0.00002 m/s: far below any meaning, and far above round-off.
QUANTUM = 2.0**-26

# Priors. Changes are of the relative slowness, in which 0.001 is 1.5 m/s.

# A smaller change over the data's resolution is smoothed as by a quadratic prior, since it is no edge of
# tissue.
SMALLEST_EDGE = 1e-3
# Likewise for a difference from water.
SMALLEST_CONTRAST = 2e-3
# About a hundredth of a dictionary coefficient that matters.
SMALLEST_COEFFICIENT = 1e-4
# A denoiser that removes less is not amplified to pull as total variation does, as the steps would then
# creep.
LEAST_DENOISED_CHANGE = 1e-3
# x·∇R for one slice of a breast, as far as data can show it. The automatic weight of rays is divided by it.
TYPICAL_PULL = {
    # Edges of about 4% along six widths of the array.
    "tv": 0.25,
    "wavelet": 0.25,
    "dictionary": 0.08,
    # Times the cube of the details across the array: an edge's curvature grows as their square, on less area.
    "laplacian": 6e-3,
    # Below that of a breast, which suits a prior that must also keep streaks out.
    "tikhonov": 4e-5,
    # These two have no penalty. The values set their weights on the same scale.
    "bayesian": 1.4e-2,
    "resolution-filling": 6e-3,
}
# Measured paths for each cosine mode that `lowpass` keeps, so that each is well overdetermined.
LOWPASS_OVERSAMPLING = 8.0
# The blur of `bayesian`, and the least of `resolution-filling`, in element pitches, as Ali et al. choose it.
BLUR_IN_PITCHES = 0.5
# CG iterations in a step of `resolution-filling`. Exact steps need far fewer than the paper's 500.
SHARPENING_ITERATIONS = 12
# CG iterations in a step with no prior. More would reach the noise before the large features are in place.
UNREGULARISED_ITERATIONS = 4

# Rays: the grid and the picks.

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

# Rays: the weight, and when to stop.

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

# Waves: the grid and the levels.

# Fields hold detail down to half a wavelength, and this samples it.
POINTS_PER_WAVELENGTH = 4
# Waves that a march follows show no detail under two thirds of a wavelength.
MARCHED_POINTS_PER_WAVELENGTH = 3
# Far wider than tissue, since the same equation serves other waves and other media.
WAVE_SPEED_RANGE = (0.4, 2.0)
# An image that fits one frequency is close enough, in phase, to start from at this multiple of it.
FREQUENCY_HOP = 1.5
# Transmitters times frequencies in the first, each middle and the last level. Neighbouring transmitters see
# nearly the same, so a few find the object and its outline, and more are needed only against noise.
FIRST_SHOTS, MIDDLE_SHOTS, LAST_SHOTS = 32, 64, 128
# A march is cheap, so every level has all transmitters. The last takes each twice, up to this many shots.
MOST_REPEATED_SHOTS = 256
# Transmitters take turns at this many frequencies of a level, down to this share of its highest.
MARCHED_FREQUENCIES, MARCHED_BAND = 3, 0.75
# The march is the model for a field of view of at least this many wavelengths, by dimension. For fewer, the
# full equation is cheap, and its echoes add detail.
MARCHED_FROM = {2: 60, 3: 12}
# Fields that were picked from traces are gated, and have lost those echoes. The march then suits them better.
GATED_MARCHED_FROM = {2: 30, 3: 12}
# It is right to a few percent while the slowness stays this near to water's, as that of soft tissue does.
MARCHED_CONTRAST = 0.15
# Beyond these multiples of the water's speed, its thin screens fail.
MARCHED_SPEED_RANGE = (0.8, 1.3)
# A field of view of fewer wavelengths is cheap, and not cut down to the object.
CROPPED_FROM = 16
# The image is sampled up to twice as finely as the last level, but not beyond this many nodes: 100 MB a file.
MOST_REFINED_NODES = 12e6

# Waves: the weight and the methods.

# How hard the prior pulls on the image, beside the pull of noise as large as the residual.
PRIOR_PULL = 0.3
# Early levels need only bring the next within half a cycle. An iteration of `csi` does far less than the
# others'.
EFFORT = {
    "fwi": Effort(first=12, middle=10, last=25, settled=3e-3),
    "march": Effort(first=12, middle=10, last=18, settled=4e-3),
    "dbim": Effort(first=6, middle=3, last=6, settled=0.01),
    "csi": Effort(first=60, middle=30, last=100, settled=2e-4),
}
# Steps that `fwi` remembers. Each costs two images, and a level has too few iterations to gain from more.
BFGS_MEMORY = 10
# Its first step, which knows no curvature, changes the slowness by at most this: half of tissue's contrast.
BFGS_FIRST_CHANGE = 0.02
# As for rays, the fields move with each step. The image of `csi` is solved for again in every iteration.
DBIM_SOLVE, CSI_SOLVE = LinearSolve(tolerance=0.1, limit=15), LinearSolve(tolerance=0.1, limit=5)
# The first λ of Lin et al., and the balancing principle's σ: cost and penalty together are σ times the cost.
CSI_FIRST_WEIGHT, CSI_BALANCE = 2e-4, 1.15
# Left alone, λ can spiral up as it flattens the image, or down as the image takes up the noise. So it stays
# within this factor of the weight that would just hold against noise as large as the residual.
CSI_LEEWAY = 2.0
# The sources are fitted to an image carried on by this share of its last change. Plain alternation creeps.
CSI_MOMENTUM = 0.9
# A residual is suspect if it is this share of the scattered field, and that of the total one.
POOR_FIT = (0.35, 0.01)
