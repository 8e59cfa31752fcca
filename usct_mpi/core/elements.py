"""The faces of the elements, and the fields between them in water.

An ideal element sends from, and listens with, its whole face evenly. Its field is the mean of the fields of
unit point sources on the face, so a face of no size is a unit point source.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from usct_mpi.core.scan import Scan, array_centre, distances, elements

# Pairs of points that are held at once.
_BLOCK_PAIRS = 2**17


@dataclass(frozen=True)
class Faces:
    """Equal rectangles about `centres`, which look along the unit `normals`; both are (elements, ndim).

    The `width` is level, and the `height` at right angles to it. Along its height a face is bent to a
    parabola with the radius of curvature `focus`, or flat if that is None. Lengths are in m.
    """

    centres: np.ndarray
    normals: np.ndarray
    width: float = 0.0
    height: float = 0.0
    focus: float | None = None

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, chosen: slice | np.ndarray) -> "Faces":
        return replace(self, centres=self.centres[chosen], normals=self.normals[chosen])

    @property
    def tangents(self) -> tuple[np.ndarray, ...]:
        """Unit vectors along each face's width and, in 3D, its height. Looking along z, it is wide in y."""
        sideways = np.zeros_like(self.normals)
        sideways[:, 0], sideways[:, 1] = -self.normals[:, 1], self.normals[:, 0]
        sideways[np.hypot(*self.normals[:, :2].T) < 1e-9, 1] = 1
        sideways = _unit(sideways)
        return (sideways,) if sideways.shape[1] == 2 else (sideways, np.cross(self.normals, sideways))

    def points(self, wavelength: float) -> tuple[np.ndarray, np.ndarray]:
        """Points on every face, (elements, points, ndim), and their weights, (points,), which sum to 1.

        They give the mean over the face of any wave of this `wavelength` or longer, to 0.2% of its size.
        """
        across, across_weights = _gauss_points(self.width, wavelength)
        up, up_weights = _gauss_points(self.height, wavelength)
        tangents = self.tangents
        points = self.centres[:, None, None] + across[:, None, None] * tangents[0][:, None, None]
        if self.height:
            forward = up**2 / (2 * (self.focus or np.inf))
            bent = up[:, None] * tangents[1][:, None] + forward[:, None] * self.normals[:, None]
            points = points + bent[:, None]
        return points.reshape(len(self), len(across) * len(up), points.shape[-1]), np.outer(
            across_weights, up_weights
        ).ravel()


def faces(scan: Scan) -> tuple[Faces, Faces]:
    """The transmitters' and the receivers' faces; points if the scan has no `element_size`.

    Tall faces make waves in 3D, so those of a 2D scan come with a third coordinate, which is zero.
    """
    width, height = scan.element_size or (0.0, 0.0)
    inward = _inward_normals(scan)

    def side(centres: np.ndarray, normals: np.ndarray) -> Faces:
        columns = ((0, 0), (0, int(height > 0 and scan.ndim == 2)))
        return Faces(np.pad(centres, columns), np.pad(normals, columns), width, height, scan.elevation_focus)

    return (
        side(scan.transmitters, inward[0] if scan.transmitter_normals is None else scan.transmitter_normals),
        side(scan.receivers, inward[1] if scan.receiver_normals is None else scan.receiver_normals),
    )


def point_field(ndim: int, wavenumber: float, distance: np.ndarray) -> np.ndarray:
    """A unit point source's field, (i/4) H₀⁽¹⁾(kr) or exp(ikr)/4πr, for the time factor exp(−iωt)."""
    phase = wavenumber * distance
    if ndim == 2:
        return np.asarray(0.25j * special.j0(phase) - 0.25 * special.y0(phase))
    return np.asarray(np.exp(1j * phase) / (4 * np.pi * distance))


def water_fields(transmitters: Faces, receivers: Faces, wavenumber: float) -> np.ndarray:
    """The field of every pair in water, (transmitters, receivers); NaN where their centres coincide."""
    apart = distances(transmitters.centres, receivers.centres)
    together = wavenumber * apart < 1e-6
    fields = point_field(transmitters.centres.shape[1], wavenumber, np.where(together, 1.0, apart))
    if transmitters.width or transmitters.height or receivers.width or receivers.height:
        senders, listeners = np.indices(apart.shape).reshape(2, -1)
        fields *= directivity(transmitters, receivers, (senders, listeners), wavenumber).reshape(apart.shape)
    return np.where(together, np.nan, fields)


def directivity(
    transmitters: Faces, receivers: Faces, pairs: tuple[np.ndarray, ...], wavenumbers: float | np.ndarray
) -> np.ndarray:
    """The field between two faces over that between their centres, (*wavenumbers, pairs).

    `pairs` lists the transmitters' and the receivers' numbers. With d between the centres and r between two
    points of the faces, it is the mean of (d/r)^((ndim − 1)/2) exp(ik(r − d)). That is exact in 3D, and in
    2D once the faces are a wavelength apart. A face that is both wide and tall gets the product of the
    two effects, as in Fresnel's approximation, since all pairs of its points would be too many.
    """
    sides = transmitters, receivers
    if any(side.width for side in sides) and any(side.height for side in sides):
        wide = directivity(
            replace(transmitters, height=0.0), replace(receivers, height=0.0), pairs, wavenumbers
        )
        tall = directivity(
            replace(transmitters, width=0.0), replace(receivers, width=0.0), pairs, wavenumbers
        )
        return np.asarray(wide * tall)
    ks = np.atleast_1d(wavenumbers).astype(np.float32)
    (sending, sent), (listening, heard) = (
        side.points(2 * np.pi / float(ks.max())) for side in (transmitters, receivers)
    )
    weights = np.outer(sent, heard).ravel().astype(np.float32)
    # Coordinates come first and pairs last, so that NumPy's loops are long.
    sending, listening = (np.ascontiguousarray(points.T) for points in (sending, listening))
    result = np.empty((len(ks), len(pairs[0])), np.complex64)
    step = max(_BLOCK_PAIRS // len(weights), 1)
    for first in range(0, len(pairs[0]), step):
        block = slice(first, first + step)
        i, j = pairs[0][block], pairs[1][block]
        centres = np.linalg.norm(transmitters.centres[i] - receivers.centres[j], axis=1)
        squares = sum((a[:, None, i] - b[:, j]) ** 2 for a, b in zip(sending, listening, strict=True))
        lengths = np.sqrt(np.maximum(squares, 1e-18)).reshape(len(weights), -1)
        detour = (lengths - centres).astype(np.float32)
        spreading = (centres / lengths).astype(np.float32) ** ((len(sending) - 1) / 2)
        # A face and itself have no field to scale.
        detour[:, centres == 0], spreading[:, centres == 0] = 0, 1
        for n, k in enumerate(ks):
            phase = k * detour
            result.real[n, block] = weights @ (spreading * np.cos(phase))
            result.imag[n, block] = weights @ (spreading * np.sin(phase))
    return result.reshape(*np.shape(wavenumbers), -1)


def _gauss_points(length: float, wavelength: float) -> tuple[np.ndarray, np.ndarray]:
    """The fewest Gauss-Legendre points on a centred line that average a wave which runs along it."""
    half_phase = np.pi * length / wavelength
    count = int(np.ceil(half_phase / 2 + 1.4 * np.cbrt(half_phase) + 0.3))
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return length / 2 * nodes, weights / 2


def _inward_normals(scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    """Toward the axis of a ring or a cylinder, and toward the centre of a bowl."""
    points, centre = elements(scan), array_centre(scan)
    level = np.arange(scan.ndim) < 2
    radii = np.hypot(*(points - centre)[:, :2].T)
    if scan.ndim == 3 and np.ptp(radii) > 0.1 * radii.mean():
        # |p|² = 2 p·c + (r² − |c|²) is linear in the centre c of a sphere.
        system = np.c_[2 * (points - centre), np.ones(len(points))]
        centre = centre + np.linalg.lstsq(system, ((points - centre) ** 2).sum(1), rcond=None)[0][:3]
        level[2] = True
    return _unit((centre - scan.transmitters) * level), _unit((centre - scan.receivers) * level)


def _unit(vectors: np.ndarray) -> np.ndarray:
    """A vector of no length becomes the x axis."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 0, vectors / np.maximum(lengths, 1e-300), np.eye(vectors.shape[1])[0])
