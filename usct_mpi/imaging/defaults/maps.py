"""The maps of reflectivity and uncertainty."""

import math

# Reflectivity.

# A pair's weight falls as a cosine from elements that look the same way to those this far apart. Wide pairs
# hear the gradual changes of tissue, which send nothing straight back. Yet wider ones hear the direct wave.
WIDEST_ECHO_PAIR = math.radians(130)
# Transmitters that look within this angle of a common direction are summed with their phases. Summing the
# envelopes of such views smooths the speckle, and forgives a speed that is slightly off.
VIEW_HALF_ANGLE = math.radians(28)
# Echoes hold detail down to a third of the central wavelength, and this samples their envelope.
ECHO_POINTS_PER_WAVELENGTH = 4
# Pairs times points, and points. Beyond either, the echoes get no finer grid than the speed has.
MOST_ECHO_TERMS, MOST_ECHO_POINTS = 2e10, 4e6
# The delays through tissue are smooth, and are kept once a wavelength. All elements' fill at most 200 MB.
MOST_DELAYS = 5e7
