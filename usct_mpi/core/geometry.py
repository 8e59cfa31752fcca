"""The shape of an array: its centre, and how far from there its pairs pass.

Positions are rows of x, y[, z]. Nothing here changes when the array is moved, turned about z, mirrored or
renumbered.
"""

import numpy as np

# Elements lie on a circle if their radii differ by less than this share.
_ROUND = 0.1


def centre_of(points: np.ndarray) -> np.ndarray:
    """The centre of the points' circle if they lie near one, as on an arc; else that of their outline.

    In 3D, that is as seen along z, and the height is half-way between the lowest and the highest.
    """
    mean = points[:, :2].mean(axis=0)
    flat = points[:, :2] - mean
    # |p|² = 2 p·c + (r² − |c|²) is linear in the centre c.
    centre = np.linalg.lstsq(np.c_[2 * flat, np.ones(len(flat))], (flat**2).sum(axis=1), rcond=1e-9)[0][:2]
    radii = np.hypot(*(flat - centre).T)
    if not (np.ptp(radii) < _ROUND * radii.mean() and radii.mean() < 2 * np.hypot(*flat.T).max()):
        centre = _centroid(flat)
    return np.r_[mean + centre, (points[:, 2:].min(axis=0) + points[:, 2:].max(axis=0)) / 2]


def clearance(transmitters: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """How far each pair's straight path stays from the array's centre, where the object is, in m.

    It is rounded, so that pairs which are alike by symmetry are equal.
    """
    sending, listening = _about_centre(transmitters, receivers)
    from_transmitter, product = (sending**2).sum(1)[:, None], sending @ listening.T
    length = np.maximum(from_transmitter - 2 * product + (listening**2).sum(1), 0)
    along = from_transmitter - product
    foot = np.clip(along / np.maximum(length, 1e-30), 0, 1)
    return np.round(np.sqrt(np.maximum(from_transmitter - 2 * foot * along + foot**2 * length, 0)), 7)


def offsets(transmitters: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """The `clearance` over that of the pair's nearer element: 0 through the centre, and 1 along the rim."""
    radii = (np.linalg.norm(side, axis=1) for side in _about_centre(transmitters, receivers))
    return np.round(clearance(transmitters, receivers) / np.maximum(np.minimum.outer(*radii), 1e-30), 6)


def sides(transmitters: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """The side on which each pair passes the centre: the angle about z of its path's middle."""
    sending, listening = _about_centre(transmitters, receivers)
    return np.asarray(np.arctan2(*(sending[:, None, axis] + listening[:, axis] for axis in (1, 0))))


def principal_axes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points' RMS extent along each of their principal axes, largest first, and those axes as rows."""
    variances, axes = np.linalg.eigh(np.cov(points.T, bias=True))
    return np.sqrt(np.maximum(variances[::-1], 0)), axes.T[::-1]


def _about_centre(transmitters: np.ndarray, receivers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre = centre_of(np.vstack([transmitters, receivers]))
    return transmitters - centre, receivers - centre


def _centroid(flat: np.ndarray) -> np.ndarray:
    """Of the convex hull, which unlike the mean does not lean to where the points are dense."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        corners = flat[ConvexHull(flat).vertices]
    except QhullError:
        # The points lie on a line.
        return np.asarray((flat.min(axis=0) + flat.max(axis=0)) / 2)
    following = np.roll(corners, -1, axis=0)
    areas = corners[:, 0] * following[:, 1] - corners[:, 1] * following[:, 0]
    return np.asarray(areas @ (corners + following) / (3 * areas.sum()))
