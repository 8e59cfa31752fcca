"""Reflectivity, by delay-and-sum through the reconstructed speed:

    R(x) = Σ over views | Σ over the view's pairs (i, j)  w[i, j] e[i, j](t[i](x) + t[j](x)) | / Σ w

Here e is a pair's echoes, t the first arrival from an element, and w a weight that falls with the angle
between the two elements. A view is a group of neighbouring transmitters.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from usct_mpi.core.elements import Faces, faces
from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image, grid_of, image_on, resample, sample
from usct_mpi.imaging import defaults
from usct_mpi.imaging.maps.delays import Delays
from usct_mpi.kernels.delay_and_sum import RUN, delay_and_sum
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm, my_share, total
from usct_mpi.signals.echoes import Echoes
from usct_mpi.signals.picks import Picks

# The echoes of several transmitters are held at once, up to about this size.
_BATCH_BYTES = 64e6
# So many elements stand for the array's outline.
_OUTLINE_ELEMENTS = 128


def with_reflectivity(image: Image, picks: Picks, comm: Comm, *, may_refine: bool) -> Image:
    """The 2D or 3D `image` with the reflectivity of the traces that `picks` were made from. Collective.

    If it `may_refine`, an image that is too coarse for the echoes gets further samples between its own. That
    leaves its maps as they were, since they are linear between samples.
    """
    sending, listening = faces(replace(picks.scan, element_size=None, elevation_focus=None))
    # Summing over an aperture weighs a frequency by f^((1 − ndim)/2), and a step of impedance has 1/f.
    echoes = Echoes(picks, tilt=(picks.scan.ndim - 3) / 2)
    angles = np.arccos(np.clip(sending.normals @ listening.normals.T, -1, 1))
    weights = np.cos(np.pi / 2 * angles / defaults.WIDEST_ECHO_PAIR)
    weights *= (angles < defaults.WIDEST_ECHO_PAIR) & np.outer(*echoes.live)
    grid = _grid_for(image, echoes.wavelength, np.count_nonzero(weights))
    nodes = _nodes_in_view(grid, sending, listening, echoes.wavelength)
    points = np.column_stack([axis[index] for axis, index in zip(grid.axes, nodes[::-1], strict=True)])
    views = _Views(image, picks, echoes, weights / max(weights.sum(), 1), comm)
    groups, sums = _view_groups(sending.normals, np.flatnonzero(weights.any(axis=1))), np.zeros(len(points))
    # The work is every view on every run of points, and each rank takes one stretch of that list.
    runs = math.ceil(len(points) / RUN)
    mine = my_share(len(groups) * runs, comm)
    with together(comm):
        for number, group in enumerate(groups):
            part = slice(*(RUN * max(end - number * runs, 0) for end in (mine.start, mine.stop)))
            if len(points[part]):
                sums[part] += views.envelope(group, points[part])
    values = np.zeros(grid.shape)
    values[nodes] = total(sums, comm)
    return _with_map(_refined(image, grid.spacing[0]) if may_refine else image, values, grid)


class _Views:
    """Sums the echoes of a group of transmitters. Creating it is collective."""

    def __init__(self, image: Image, picks: Picks, echoes: Echoes, weights: np.ndarray, comm: Comm) -> None:
        self._echoes, self._weights, self._speed = echoes, weights, picks.calibration.timing.speed
        sides = picks.scan.transmitters, picks.scan.receivers
        self._positions, numbers = np.unique(np.vstack(sides), axis=0, return_inverse=True)
        self._senders, self._listeners = np.split(numbers.ravel(), [len(sides[0])])
        self._delays = Delays(image, self._positions, echoes.wavelength, comm)

    def envelope(self, transmitters: np.ndarray, points: np.ndarray) -> np.ndarray:
        size = 8 * self._echoes.samples * np.count_nonzero(self._weights[transmitters])
        batches = np.array_split(transmitters, min(math.ceil(size / _BATCH_BYTES), len(transmitters)))
        cells = self._delays.cells(points)
        return np.asarray(np.abs(sum(self._sum(batch, cells) for batch in batches)))

    def _sum(self, transmitters: np.ndarray, cells: np.ndarray) -> np.ndarray:
        echoes, delays = self._echoes, self._delays
        # Receiver by receiver, so that each one's times are fetched once.
        receivers, rows = np.nonzero(self._weights[transmitters].T)
        traces = np.empty((len(rows), echoes.samples), np.complex64)
        for row, transmitter in enumerate(transmitters.tolist()):
            heard = receivers[rows == row]
            traces[rows == row] = echoes.of(transmitter, heard, self._weights[transmitter, heard])
        ends = np.column_stack([self._senders[transmitters[rows]], self._listeners[receivers]])
        used, pairs = np.unique(ends, return_inverse=True)
        return delay_and_sum(
            traces,
            pairs.reshape(-1, 2),
            delays.cells(self._positions[used]),
            delays.of(used, echoes.rate),
            delays.grid.spacing[0] / self._speed * echoes.rate,
            cells,
        )


def _view_groups(normals: np.ndarray, chosen: np.ndarray) -> list[np.ndarray]:
    """The `chosen` transmitters, halved again and again until those of each group look nearly one way."""
    if not len(chosen):
        return []
    # Rounding keeps a symmetric array's ties from being settled by the last digits of fitted positions.
    own = normals[chosen].round(2)
    mean = own.mean(axis=0)
    if (own @ mean).min() > math.cos(defaults.VIEW_HALF_ANGLE) * np.linalg.norm(mean):
        return [chosen]
    order = chosen[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
    return [group for half in np.array_split(order, 2) for group in _view_groups(normals, np.sort(half))]


def _grid_for(image: Image, wavelength: float, pairs: int) -> Grid:
    low, high = np.transpose([axis[[0, -1]] for axis in image.axes])
    points = min(defaults.MOST_ECHO_TERMS / max(pairs, 1), defaults.MOST_ECHO_POINTS)
    affordable = min((np.prod(high - low) / points) ** (1 / len(low)), min(grid_of(image).spacing))
    wanted = wavelength / defaults.ECHO_POINTS_PER_WAVELENGTH[len(low)]
    return Grid.covering(low, high, max(wanted, affordable))


def _nodes_in_view(grid: Grid, sending: Faces, listening: Faces, margin: float) -> tuple[np.ndarray, ...]:
    """The indices of the nodes in front of all elements. Neighbours follow each other, in small blocks."""
    inside = np.ones(grid.shape, bool)
    for side in (sending, listening):
        outline = side[:: math.ceil(len(side) / _OUTLINE_ELEMENTS)]
        for centre, normal in zip(outline.centres, outline.normals, strict=True):
            x, *others = map(np.multiply, normal, grid.mesh())
            inside &= x > centre @ normal + margin - sum(others)
    nodes = np.nonzero(inside)
    order = np.lexsort([index // round(RUN ** (1 / grid.ndim)) for index in nodes[::-1]])
    return tuple(index[order] for index in nodes)


def _refined(image: Image, spacing: float) -> Image:
    parts = [max(math.ceil(step / spacing - 0.25), 1) for step in grid_of(image).spacing]
    if max(parts) == 1:
        return image
    axes = [
        np.interp(np.arange((len(axis) - 1) * part + 1) / part, np.arange(len(axis)), axis)
        for axis, part in zip(image.axes, parts, strict=True)
    ]
    return resample(image, axes)


def _with_map(image: Image, values: np.ndarray, grid: Grid) -> Image:
    """On a coarser image each sample is about the mean over its cell, so that no thin line is missed."""
    ratios = np.array(grid_of(image).spacing) / grid.spacing
    values = ndimage.gaussian_filter(values, np.sqrt(np.maximum(ratios[::-1] ** 2 - 1, 0) / 12))
    fine = image_on(grid, np.ones(grid.shape), image.water_speed, reflectivity=values)
    return replace(image, reflectivity=sample(fine, image.axes, "reflectivity").astype(np.float32))
