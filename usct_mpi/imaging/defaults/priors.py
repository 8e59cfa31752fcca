"""Priors. Changes are of the relative slowness, in which 0.001 is 1.5 m/s."""

# A smaller change over the data's resolution is no edge of tissue, and is smoothed as by a quadratic prior.
SMALLEST_EDGE = 1e-3
# Likewise for a difference from water.
SMALLEST_CONTRAST = 2e-3
# About a hundredth of a dictionary coefficient that matters.
SMALLEST_COEFFICIENT = 1e-4
# With waves, the dictionary's term has this factor, beside this share of total variation. Atoms keep thin
# layers such as skin, which total variation lowers; total variation is better at keeping water flat.
ATOMS_FACTOR, EDGES_FACTOR = 1.25, 0.5
# There the image may differ from the sum of atoms by about this much. Less makes the sparse coding slow.
ATOMS_TOLERANCE = 3e-3
# What a denoiser removes counts as at least this much. Scaling up a smaller change would make steps creep.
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
# `l1` is eased by half where the image has this multiple of its usual size. Less suits very sparse objects,
# and more suits those that fill the region.
L1_KNEE = 1.0
# Smoothing priors average noise over many nodes. `l1` must outweigh it at each node, so it pulls harder.
L1_PULL = 2.5
# The first λ of Lin et al., and σ of their balancing principle. At 2, the penalty equals the misfit's cost.
FIRST_BALANCED_WEIGHT, BALANCE_RATIO = 2e-4, 2.0
