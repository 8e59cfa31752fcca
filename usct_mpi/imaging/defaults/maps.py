"""The maps of reflectivity and uncertainty."""

import math

# Reflectivity.

# A pair's weight falls as a cosine from elements that look the same way to those this far apart. Wide pairs
# hear the gradual changes of tissue, which send nothing straight back. Yet wider ones hear the direct wave.
WIDEST_ECHO_PAIR = math.radians(130)
# Transmitters that look within this angle of a common direction are summed with their phases. Summing the
# envelopes of such views smooths the speckle, and forgives a speed that is slightly off.
VIEW_HALF_ANGLE = math.radians(28)
# By dimension. The envelope of echoes holds detail down to a third of the central wavelength. A fourth point
# draws thin lines more smoothly, but in 3D it more than doubles the work.
ECHO_POINTS_PER_WAVELENGTH = {2: 4, 3: 3}
# Pairs times points, and points. Beyond either, the echoes get no finer grid than the speed has.
MOST_ECHO_TERMS, MOST_ECHO_POINTS = 2e10, 4e6
# The delays through tissue are smooth, and are kept once a wavelength. All elements' fill at most 200 MB.
MOST_DELAYS = 5e7

# Uncertainty.

# Detail that a Gaussian of this many shortest wavelengths blurs away is the last octave that waves resolve.
WAVE_DETAIL = 0.25
# The same for rays, in widths √(wavelength · array width) of the zone that a first arrival averages over.
RAY_DETAIL = 0.25
# A layer thinner than the detail loses more than two separate edges do. The lost variance grows as the
# detail's width over this one, in m, which is half of the skin's thickness, but by no more than this factor.
THIN_LAYER, MOST_THIN_LAYER_LOSS = 0.7e-3, 4.5
# A ray image hardly shows where the finer detail lies. The echoes, or else the outline, place this share.
RAY_ERROR_PLACED = 0.8
# The variance that fine structure gives deep inside a breast, as a share of that at its skin.
DEEP_STRUCTURE = 0.06
# Travel times that state no frequency are taken to come from a pulse of this one, as most scanners' do.
USUAL_PULSE_FREQUENCY = 1e6
# Along z, tall elements resolve no better than this share of their height.
TALL_DETAIL = 1 / 6
# An edge's error rings for some wavelengths around it, so squares are averaged by a Gaussian of so many.
ERROR_REACH = 2.0
# An image that leaves a share of the scattered field unexplained is off by nearly that share of its contrast.
# If the cause is noise, the prior has smoothed the image as much, and the detail no longer shows the loss.
UNEXPLAINED_ERROR = 0.8
# Good images leave up to this share, whose effect the other terms already hold.
USUAL_UNEXPLAINED = 0.1
