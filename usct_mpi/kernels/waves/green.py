"""Water's Green's function on a grid: from elements to nodes, and from node to node."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, special

from usct_mpi.core.elements import Faces
from usct_mpi.core.grid import Grid
from usct_mpi.kernels.jit import kernel
from usct_mpi.kernels.waves.beams import beam_profile
from usct_mpi.kernels.waves.products import CHUNK, add_projections, combine

# An element on a node counts as this many cells away. That value of G corrects the trapezoidal rule
# for the singularity: it follows from the Epstein zeta function of the square or cubic lattice.
_SELF_DISTANCE = {2: 0.2697, 3: 0.3525}


class Coupling:
    """The matrix (elements, nodes) of the elements' fields at the nodes of `grid` that `mask` selects.

    Elements are faces, or the positions of points. As much of it as fits in `memory` bytes is kept,
    and the rest is recomputed for each product.
    """

    def __init__(
        self,
        elements: Faces | np.ndarray,
        grid: Grid,
        mask: np.ndarray,
        wavenumber: float,
        beam: str = "point",
        memory: float = 0.0,
    ) -> None:
        faces = elements if isinstance(elements, Faces) else Faces(elements, elements)
        points, self._weights = faces.points(2 * np.pi / wavenumber)
        self._elements = np.pad(points, ((0, 0), (0, 0), (0, 3 - grid.ndim)))
        self._nodes = np.zeros((3, np.count_nonzero(mask)))
        self._nodes[: grid.ndim] = [np.broadcast_to(along, grid.shape)[mask] for along in grid.mesh()]
        cell = grid.cell_volume ** (1 / grid.ndim)
        # Linear interpolation in a table this fine is right to 5 parts in 10⁵.
        self._step = min(0.02 / wavenumber, cell / 16)
        corners = [grid.origin, [axis[-1] for axis in grid.axes]]
        reach = np.linalg.norm(np.ptp(np.vstack([points.reshape(-1, grid.ndim), corners]), axis=0))
        radii = np.maximum(self._step * np.arange(reach / self._step + 2), _SELF_DISTANCE[grid.ndim] * cell)
        self._table = beam_profile(beam, grid.ndim, wavenumber, radii).astype(np.complex64)
        self._kept: dict[int, np.ndarray] = {}
        self._room = memory / (8 * max(len(elements), 1))

    def rows(self, elements: slice = slice(None)) -> np.ndarray:
        return self._entries(self._elements[elements], self._nodes)

    def mean_power(self) -> np.ndarray:
        """Each element's mean of |field|² over a sample of the nodes."""
        nodes = np.ascontiguousarray(self._nodes[:, :: self._nodes.shape[1] // 500 + 1])
        return np.mean(abs(self._entries(self._elements, nodes)) ** 2, axis=1, dtype=float)

    def gram(self) -> np.ndarray:
        """The matrix times its conjugate transpose."""
        return np.asarray(sum((block @ block.conj().T).astype(complex) for _, block in self._blocks()))

    def measure(self, sources: np.ndarray) -> np.ndarray:
        """What the elements receive from each row of point sources at the nodes."""
        received = np.zeros((len(sources), len(self._elements)), complex)
        for first, block in self._blocks():
            add_projections(block, sources, first, received)
        return received

    def radiate(self, strengths: np.ndarray) -> np.ndarray:
        """The field at the nodes for each row of the elements' strengths: the transpose of `measure`."""
        strengths = np.ascontiguousarray(strengths, np.complex64)
        fields = np.empty((len(strengths), self._nodes.shape[1]), np.complex64)
        for first, block in self._blocks():
            combine(block, strengths, first, fields)
        return fields

    def _blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        for start in range(0, self._nodes.shape[1], CHUNK):
            block = self._kept.get(start)
            if block is None:
                block = self._entries(
                    self._elements, np.ascontiguousarray(self._nodes[:, start : start + CHUNK])
                )
                if start + block.shape[1] <= self._room:
                    self._kept[start] = block
            yield start, block

    def _entries(self, elements: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        entries = np.zeros((len(elements), nodes.shape[1]), np.complex64)
        for point, weight in enumerate(self._weights):
            places = np.ascontiguousarray(elements[:, point])
            _add_fields(self._table, self._step, places, np.float32(weight), nodes, entries)
        return entries


@kernel
def _add_fields(
    table: np.ndarray,
    step: float,
    elements: np.ndarray,
    weight: np.float32,
    nodes: np.ndarray,
    out: np.ndarray,
) -> None:
    below, part = np.empty(nodes.shape[1], np.uint32), np.empty(nodes.shape[1], np.float32)
    for row in range(len(elements)):
        x, y, z = elements[row]
        for node in range(len(part)):
            place = np.sqrt((nodes[0, node] - x) ** 2 + (nodes[1, node] - y) ** 2 + (nodes[2, node] - z) ** 2)
            whole = np.int32(place / step)
            below[node], part[node] = whole, place / step - whole
        for node in range(len(part)):
            low = table[below[node]]
            rise = table[below[node] + np.uint32(1)] - low
            real, imaginary = low.real + part[node] * rise.real, low.imag + part[node] * rise.imag
            out[row, node] += np.complex64(complex(weight * real, weight * imaginary))


def node_kernel(grid: Grid, wavenumber: float) -> np.ndarray:
    """The quadrature weights of ∫ G(x − y) f(y) dy, for each offset x − y that `grid` holds.

    G is cut off beyond the grid's diagonal, which changes nothing inside but makes its spectrum smooth,
    so the rule is spectrally accurate (Vico, Greengard and Ferrando, J. Comput. Phys. 323, 2016).
    """
    counts, steps = np.array(grid.shape), np.array(grid.spacing[::-1])
    reach = float(np.linalg.norm(counts * steps) + 4 * steps.max())
    halves = [fft.next_fast_len(int(n)) for n in np.ceil((counts + reach / steps) / 2) + 2]
    axes = [np.pi / step * np.arange(half + 1) / half for half, step in zip(halves, steps, strict=True)]
    radial = np.sqrt(sum(axis**2 for axis in np.meshgrid(*axes, indexing="ij", sparse=True)))
    weights = fft.idctn(_cut_spectrum(grid.ndim, wavenumber * reach, radial * reach), type=1) * reach**2
    return np.asarray(weights[tuple(map(slice, grid.shape))])


def _cut_spectrum(ndim: int, k: float, s: np.ndarray) -> np.ndarray:
    """The Fourier transform, at frequency s, of G cut off at radius 1."""
    s = np.where(abs(s - k) < 1e-6, k + 1e-6, s)  # The pole at s = k is removable.
    if ndim == 2:
        edge = s * special.j1(s) * special.hankel1(0, k) - k * special.j0(s) * special.hankel1(1, k)
        return (1 + 0.5j * np.pi * edge) / (s**2 - k**2)
    return (1 - np.exp(1j * k) * (np.cos(s) - 1j * k * np.sinc(s / np.pi))) / (s**2 - k**2)
