"""Finding the breast and its tissues in a finished image. Lengths are in m, and speeds in m/s."""

# The outline.

# Removes the noise of single samples, and hardly widens the thinnest skin.
OUTLINE_BLUR = 0.4e-3
# Tissue differs from water by at least this share of the contrast that best splits the image in two...
FAINTEST_TISSUE = 0.5
# ...and by at least this much, so that the ripples in an image of water alone are not taken for a breast.
LEAST_CONTRAST = 4.0
# An edge lies where the contrast is half of the strongest within this distance, which takes in the skin.
EDGE_REACH = 3e-3
# Blurred together, fast skin and slow fat can look like water. Gaps up to twice this wide are closed.
GAP_RADIUS = 6e-3
# Streaks in the water are thinner than twice this, and a nipple is thicker.
STREAK_RADIUS = 2e-3

# The tissues.

# Midway between the typical speeds of fat, 1460, and gland, 1530. A threshold that was fitted to each image
# would find gland in a breast that has none, and could not be compared between scans.
GLAND_SPEED = 1495.0
# Skin is 1 to 4 mm thick. Even blurred, it is fastest within the first depth and has ended by the second.
SKIN_PEAK_DEPTH, SKIN_END_DEPTH = 4e-3, 10e-3
# The skin ends where this share of its contrast with the tissue under it is left.
SKIN_TAIL = 0.2
