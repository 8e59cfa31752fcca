"""The fields that a scan of a known medium would measure."""

import numpy as np
from numpy.typing import ArrayLike

from usct_mpi.core.elements import Faces
from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image
from usct_mpi.core.scan import Scan
from usct_mpi.kernels.waves import medium
from usct_mpi.kernels.waves.beams import beam_fields, faces_of
from usct_mpi.kernels.waves.green import Coupling
from usct_mpi.kernels.waves.packs import WIDTH
from usct_mpi.kernels.waves.scattering import Scattering
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.memory import BASE_BYTES, memory_per_rank, require_memory
from usct_mpi.parallel.world import Comm, my_share, world
from usct_mpi.simulation.marched import NODE_BYTES, scattered_by_marches

_POINTS_PER_WAVELENGTH, _MARCHED_POINTS = 6, 3.5
# An object that is small beside the wavelength still needs its shape resolved.
FEWEST_CELLS = {2: 64, 3: 24}
_TOLERANCE = 1e-5
_BATCH = 4 * WIDTH


def incident_fields(
    scan: Scan, frequencies: ArrayLike, water_speed: float, *, beam: str = "point"
) -> np.ndarray:
    """The fields (frequencies, transmitters, receivers) in water; NaN at a point source's own place."""
    wavenumbers = 2 * np.pi * np.atleast_1d(np.asarray(frequencies, float)) / water_speed
    return np.array([beam_fields(*faces_of(scan), k, beam) for k in wavenumbers])


def simulate_fields(
    image: Image,
    scan: Scan,
    frequencies: ArrayLike,
    *,
    beam: str = "point",
    spacing: float | None = None,
    marched: bool = False,
    comm: Comm | None = None,
) -> np.ndarray:
    """The total fields (frequencies, transmitters, receivers) of unit sources, on every rank. Collective.

    If `marched`, only waves that are scattered forward are followed, and the other pairs are NaN.
    """
    comm = world(comm)
    if len(image.axes) != scan.ndim:
        raise InputError(f"the image is {len(image.axes)}D and the array {scan.ndim}D; make them agree")
    if marched and beam != "point":
        raise InputError("the march cannot be the model for Bessel beams; give wave_model full, or none")
    frequencies = np.atleast_1d(np.asarray(frequencies, float))
    fields = incident_fields(scan, frequencies, image.water_speed, beam=beam)
    box = medium.object_box(image)
    if box is None:
        return fields
    memory = memory_per_rank(comm)
    grids = [_grid_for(image, box, frequency, spacing, memory, marched) for frequency in frequencies]
    transmitters, receivers = faces_of(scan)
    mine = transmitters[my_share(len(transmitters), comm)]
    for field, frequency, grid in zip(fields, frequencies, grids, strict=True):
        with together(comm):
            place = image, grid, 2 * np.pi * frequency / image.water_speed, mine, receivers
            scattered = scattered_by_marches(*place) if marched else _scattered(*place, beam, memory)
        field += np.concatenate(comm.allgather(scattered))
    return fields


def _grid_for(
    image: Image,
    box: tuple[np.ndarray, np.ndarray],
    frequency: float,
    spacing: float | None,
    memory: float,
    marched: bool,
) -> Grid:
    slowest = min(float(image.sound_speed.min()), image.water_speed)
    if spacing is None:
        width = float((box[1] - box[0]).max())
        points = _MARCHED_POINTS if marched else _POINTS_PER_WAVELENGTH
        spacing = min(slowest / frequency / points, width / FEWEST_CELLS[len(box[0])])
    medium.require_fine_enough(spacing, slowest, frequency)
    grid = Grid.covering(*box, spacing, margin=medium.LOBES)
    needed = NODE_BYTES * grid.size if marched else _bytes_needed(grid)
    require_memory(needed, memory, f"a wave grid of {grid}", "lower the frequency")
    return grid


def _bytes_needed(grid: Grid) -> float:
    return Scattering.bytes_needed(grid) + 8 * (3 * _BATCH + 12) * grid.size


def _scattered(
    image: Image,
    grid: Grid,
    wavenumber: float,
    transmitters: Faces,
    receivers: Faces,
    beam: str,
    memory: float,
) -> np.ndarray:
    potential = wavenumber**2 * medium.contrast_on(image, grid) - medium.density_term(image, grid)
    mask = abs(potential) >= 1e-5 * abs(potential).max()
    potential = potential[mask].astype(np.complex64)
    scattering = Scattering(grid, mask, wavenumber)
    sending = Coupling(transmitters, grid, mask, wavenumber, beam)
    spare = (memory - BASE_BYTES - _bytes_needed(grid)) / 2 if len(transmitters) > _BATCH else 0
    receiving = Coupling(receivers, grid, mask, wavenumber, memory=min(spare, 1e9))
    scattered = np.empty((len(transmitters), len(receivers)), complex)
    for start in range(0, len(transmitters), _BATCH):
        batch = slice(start, start + _BATCH)
        sources = scattering.solve(potential, sending.rows(batch), _TOLERANCE)
        sources *= potential
        scattered[batch] = grid.cell_volume * receiving.measure(sources)
    return scattered
