"""Filtering a distributed image in the basis of cosines."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from usct_mpi.parallel.partition import Exchange, Partition
from usct_mpi.parallel.world import total

_BISECTIONS = 24


class CosineFilter:
    """Scales each cosine mode of an image by a gain, which makes a symmetric convolution. Collective.

    A rank transforms its rows along x; the image is then cut along x instead, and transformed along the other
    axes. `wavenumber` is |k| of this rank's modes in rad/m, as finite differences of this `spacing` see it.
    """

    def __init__(self, parts: Partition, spacing: Sequence[float]) -> None:
        self._comm, self._shape = parts.comm, parts.shape
        self._padded = [scipy.fft.next_fast_len(count, real=True) for count in parts.shape]
        shape, stops = (*parts.shape[:-1], self._padded[-1]), parts.stops.copy()
        stops[:, -1] = shape[-1]
        rows, columns = (
            Partition(shape, parts.starts, stops, parts.comm),
            Partition.along(-1, shape, parts.comm),
        )
        self._to_columns, self._to_rows = Exchange(rows, columns), Exchange(columns, rows)
        along = [
            2 / step * np.sin(0.5 * np.pi * np.arange(size) / size)
            for size, step in zip(self._padded, spacing[::-1], strict=True)
        ]
        along[-1] = along[-1][columns.box[-1]]
        self.wavenumber: np.ndarray = np.sqrt(
            sum(k**2 for k in np.meshgrid(*along, indexing="ij", sparse=True))
        )
        self._highest = float(np.linalg.norm(2 / np.array(spacing)))

    def __call__(self, part: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """`gain` is given at `wavenumber`, perhaps for each channel."""
        axes = range(-len(self._shape), -1)
        modes = self._to_columns(scipy.fft.dct(part, n=self._padded[-1]))
        modes = scipy.fft.dctn(modes, s=self._padded[:-1], axes=axes, overwrite_x=True)
        modes *= gain
        modes = scipy.fft.idctn(modes, axes=axes, overwrite_x=True)
        rows = self._to_rows(modes[(..., *map(slice, self._shape[:-1]), slice(None))])
        return scipy.fft.idct(rows, overwrite_x=True)[..., : self._shape[-1]]

    def cutoff(self, share: float) -> float:
        """The wavenumber up to which this `share` of all modes lie. Collective."""
        low, high = 0.0, self._highest
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            too_few = total(np.count_nonzero(self.wavenumber <= middle), self._comm) < share * np.prod(
                self._padded
            )
            low, high = (middle, high) if too_few else (low, middle)
        return high
