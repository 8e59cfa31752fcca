"""The derivative of the fields by the contrast, from the fields of all elements in a known medium."""

import numpy as np

from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image
from usct_mpi.core.scan import Scan, is_reciprocal
from usct_mpi.kernels.waves import medium
from usct_mpi.kernels.waves.beams import beam_fields, faces_of
from usct_mpi.kernels.waves.green import Coupling
from usct_mpi.kernels.waves.scattering import Scattering
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.memory import memory_per_rank, require_memory
from usct_mpi.parallel.world import Comm, share
from usct_mpi.simulation.fields import FEWEST_CELLS

# Points in water's wavelength, so that similar images get the same grid. The spacing is halved until the
# slowest tissue has the second number.
_POINTS_PER_WAVELENGTH, _FEWEST_POINTS = 6, 4
_TOLERANCE = 1e-6
# Sources or nodes at a time, which bounds the temporaries.
_SOURCES, _NODES = 16, 4096


class BornKernel:
    """δpᵢⱼ = k₀² ΔV Σ uᵢ δχ gⱼ on a `grid` over the whole image, for the transmitters `mine`. Collective.

    `data` holds their fields at the receivers.
    """

    def __init__(self, image: Image, scan: Scan, frequency: float, mine: slice, comm: Comm) -> None:
        self.grid = grid = _grid_for(image, frequency)
        wavenumber, (transmitters, receivers) = 2 * np.pi * frequency / image.water_speed, faces_of(scan)
        shared = (
            is_reciprocal(scan)
            and scan.beam == "point"
            and np.allclose(transmitters.normals, receivers.normals)
        )
        count = len(receivers) + 4 * _SOURCES + (0 if shared else mine.stop - mine.start)
        needed = Scattering.bytes_needed(grid) + 8 * count * grid.size
        require_memory(
            comm.allreduce(needed, max),
            memory_per_rank(comm),
            f"the fields of all elements on {grid}",
            "give fewer elements, a smaller image or a lower frequency",
        )
        place = grid, np.ones(grid.shape, bool), wavenumber
        potential = wavenumber**2 * medium.contrast_on(image, grid) - medium.density_term(image, grid)
        potential, scattering = potential.astype(np.complex64).ravel(), Scattering(*place)

        def solve(coupling: Coupling, fields: np.ndarray) -> None:
            with together(comm):
                for first in range(0, len(fields), _SOURCES):
                    rows = slice(first, first + _SOURCES)
                    fields[rows] = scattering.solve(potential, coupling.rows(rows), _TOLERANCE)

        self._heard = np.empty((len(receivers), grid.size), np.complex64)
        shares = [share(len(receivers), rank, comm.size) for rank in range(comm.size)]
        solve(Coupling(receivers[shares[comm.rank]], *place), self._heard[shares[comm.rank]])
        for rank, rows in enumerate(shares):
            for field in self._heard[rows]:
                comm.Bcast(field, rank)
        self._sent = (
            self._heard[mine] if shared else np.empty((mine.stop - mine.start, grid.size), np.complex64)
        )
        if not shared:
            solve(Coupling(transmitters[mine], *place, scan.beam), self._sent)
        self._node_strength, receiving = wavenumber**2 * grid.cell_volume, Coupling(receivers, *place)
        self.data = beam_fields(transmitters[mine], receivers, wavenumber, scan.beam)
        for first in range(0, len(self.data), _SOURCES):
            rows = slice(first, first + _SOURCES)
            self.data[rows] += grid.cell_volume * receiving.measure(self._sent[rows] * potential)

    def apply(self, change: np.ndarray) -> np.ndarray:
        flat, result = change.astype(np.complex64).ravel(), np.zeros(self.data.shape, complex)
        for nodes in self._chunks():
            result += (self._sent[:, nodes] * flat[nodes]) @ self._heard[:, nodes].T
        return self._node_strength * result

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        returned, result = values.conj().astype(np.complex64), np.empty(self.grid.size, complex)
        for nodes in self._chunks():
            result[nodes] = np.sum(
                self._sent[:, nodes] * (returned @ self._heard[:, nodes]), axis=0, dtype=complex
            )
        return self._node_strength * result.conj().reshape(self.grid.shape)

    def _chunks(self) -> list[slice]:
        return [slice(first, first + _NODES) for first in range(0, self.grid.size, _NODES)]


def _grid_for(image: Image, frequency: float) -> Grid:
    low, high = (np.array([axis[end] for axis in image.axes]) for end in (0, -1))
    spacing = min(
        image.water_speed / frequency / _POINTS_PER_WAVELENGTH, max(high - low) / FEWEST_CELLS[len(low)]
    )
    while spacing > image.sound_speed.min() / frequency / _FEWEST_POINTS:
        spacing /= 2
    return Grid.covering(low, high, spacing, margin=medium.LOBES)
