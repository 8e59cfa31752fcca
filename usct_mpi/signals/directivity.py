"""What the elements' faces do to the direct wave, for many pairs and frequencies at little cost."""

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from usct_mpi.core.elements import Faces, directivity, faces
from usct_mpi.core.scan import Scan

# Pairs are alike if their lengths, and the paths to their faces' edges in wavelengths, agree this closely.
_ALIKE = 0.004
# A filter is computed up to this multiple of the pulse's frequency, and interpolated. It gets this many
# frequencies for each wavelength of the face's width.
_HIGHEST, _FREQUENCIES = 2.2, 24


def pair_kinds(
    transmitters: Faces, receivers: Faces, pairs: tuple[np.ndarray, ...], wavelength: float
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Group the pairs that have the same length and angles: one example of each kind, and each pair's kind.

    A regular array has few kinds.
    """
    path = receivers.centres[pairs[1]] - transmitters.centres[pairs[0]]
    length = np.maximum(np.linalg.norm(path, axis=1), 1e-9)
    measures = [np.log(length)]
    for side, numbers in zip((transmitters, receivers), pairs, strict=True):
        for axis, size in zip(side.tangents, (side.width, side.height), strict=False):
            measures.append(np.abs((axis[numbers] * path).sum(1)) / length * size / wavelength)
    key = np.zeros(len(path), np.int64)
    for measure in measures:
        key = key * 1_000_003 + np.rint(measure / _ALIKE).astype(np.int64)
    _, first, kinds = np.unique(key, return_index=True, return_inverse=True)
    return (pairs[0][first], pairs[1][first]), kinds


class Directivity:
    """`core.elements.directivity` of all pairs of a scan, at `frequencies`, in water of this `speed`."""

    def __init__(self, scan: Scan, frequencies: np.ndarray, speed: float) -> None:
        sides, shape = faces(scan), (len(scan.transmitters), len(scan.receivers))
        if any(scan.element_size or ()):
            examples, kinds = pair_kinds(
                *sides, tuple(np.indices(shape).reshape(2, -1)), speed / frequencies.max()
            )
            self.of_kinds = directivity(*sides, examples, 2 * np.pi * frequencies / speed)
            self.kinds = kinds.reshape(shape)
        else:
            self.of_kinds, self.kinds = (
                np.ones((len(frequencies), 1), np.complex64),
                np.zeros(shape, np.uint8),
            )

    def table(self, index: int) -> np.ndarray:
        """At frequency number `index`, (transmitters, receivers)."""
        return np.asarray(self.of_kinds[index][self.kinds])


class FaceFilter:
    """The directivity as a filter on the traces of a pulse whose `period` is in samples."""

    def __init__(self, scan: Scan, period: float, speed: float) -> None:
        assert scan.sample_rate is not None
        width, height = scan.element_size or (0, 0)
        count = int(_FREQUENCIES * max(width * scan.sample_rate / (period * speed), 1))
        self._points = not (width or height)
        self._cycles = np.linspace(0, _HIGHEST / period, count)
        self._directivity = Directivity(scan, self._cycles * scan.sample_rate, speed)
        self._interpolations: dict[int, np.ndarray] = {}

    def spectra(self, pairs: slice | tuple[np.ndarray, ...], size: int) -> np.ndarray:
        """DFTs of length `size` for analytic signals: a row for each of the `pairs`, or one for points."""
        if self._points:
            return np.ones((1, size), np.complex64)
        if size not in self._interpolations:
            spline = CubicSpline(self._cycles, np.eye(len(self._cycles)))
            cycles = np.clip(fft.fftfreq(size), 0, self._cycles[-1])
            self._interpolations[size] = spline(cycles).T.astype(np.complex64)
        # A DFT has the opposite time factor to a field.
        known = self._directivity.of_kinds.T[self._directivity.kinds[pairs].ravel()].conj()
        return np.asarray(known @ self._interpolations[size])
