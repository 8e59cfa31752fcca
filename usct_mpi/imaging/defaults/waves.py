"""Wave methods."""

from typing import NamedTuple

from usct_mpi.imaging.defaults.solvers import LinearSolve


class Effort(NamedTuple):
    """The most iterations in the first, each middle and the last level, and the change that ends one."""

    first: int
    middle: int
    last: int
    settled: float


class Bridging(NamedTuple):
    """A level's most iterations, and the pull of its prior, as `PRIOR_PULL`."""

    iterations: int
    pull: float


# The grid and the levels.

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

# The weight and the methods.

# How hard the prior pulls on the image, beside the pull of noise as large as the residual.
PRIOR_PULL = 0.3
# Tissue's loss is a twentieth of its change of slowness, so a prior that treats the two alike lets the
# speed's errors leak into the attenuation. It holds the loss more firmly, by the ratio of their mean sizes,
# within this range. The first level takes the most, which also keeps a poor start from absorbing the waves
# that it predicts out of phase.
LOSS_FIRMNESS = (1.0, 8.0)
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
# The sources are fitted to an image carried on by this share of its last change. Plain alternation creeps.
CSI_MOMENTUM = 0.9

# The bridge from a start that is out of phase.

# It is taken if the start misses the phase of this share of the lowest frequency's pairs by this sine.
# Ray images from which the waves go right have under 2%, and those from which they skip over 6%.
BRIDGED_FROM, BRIDGED_PHASE = 0.03, 0.5
# The least, the best and the greatest ratio of the beat's two frequencies. A slow beat is safe, but noisy.
BEAT_RATIOS = (1.05, 1.25, 1.6)
# A beat shows only large features, for which few transmitters are enough.
BEAT_TRANSMITTERS = 32
# The prior relaxes in two steps to its usual pull.
BEAT_LEVEL, FIRM_LEVEL = Bridging(iterations=18, pull=2.0), Bridging(iterations=10, pull=1.0)

# Judging the image.

# An array with at least this many transmitters and receivers can spare pairs.
WAVES_HOLD_OUT_FROM = (16, 64)
# Every so many transmitters and receivers make them: 3% of all pairs.
WAVES_HOLD_OUT_EVERY = (8, 4)
# The fewest transmitters that see the object from all sides, and the most that are worth their cost.
WAVES_HELD_OUT_TRANSMITTERS = (4, 16)
# Phases are checked for this many transmitters, and averaged over receivers within about this many pitches.
PHASE_CHECK_TRANSMITTERS, PHASE_CHECK_SPREAD = 32, 1.0
# A delay that is wrong by one period of the highest frequency shows best near half of that. Above the second
# share it does not show.
SKIP_CHECK_SHARES = (0.55, 0.85)
# A pair is out of phase if the sine of its error is this, times the two frequencies' relative difference.
SKIP_PHASE = 0.55
# In noise that limit rises, by up to a factor of 2, to this many times the mean error.
SKIP_CONTRAST = 4.0
# Sound images have under a fifth of this share of such pairs, and ones that a skip spoils twice as many.
MOST_SKIPPED = 0.01
# A residual is suspect if it is this share of the scattered field, and that of the total one.
POOR_FIT = (0.35, 0.01)
