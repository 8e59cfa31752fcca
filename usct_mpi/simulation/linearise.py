"""The data that an image predicts and their Jacobian, for people who build their own methods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from usct_mpi.core.arguments import check_type, quantity
from usct_mpi.core.domain import Domain
from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image, sample, sampling_matrix
from usct_mpi.core.scan import Scan, elements
from usct_mpi.operators.rays.matrix import Paths, RayMatrix
from usct_mpi.parallel.failure import aborting_if_alone
from usct_mpi.parallel.world import ALONE, Comm, my_share, world
from usct_mpi.simulation.times import grid_around

_Map = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Linearised:
    """`data` is (transmitters, receivers), and `jacobian` its derivative by the slowness. See `linearise`."""

    data: np.ndarray
    jacobian: LinearOperator


def linearise(
    image: Image, scan: Scan, frequency: float | str | None = None, comm: Comm | None = None
) -> Linearised:
    """What the array of `scan` would measure of `image`, and how that changes with the slowness s = 1/c.

    For travel times, δT = ∫ δs dl along each bent ray (Fermat's principle). Rays and times are discretised
    separately, so this agrees with differences of the times to a few percent, for smooth changes. For fields,
    δp = 2ω ∫ k δs uᵢ gⱼ dV, where uᵢ and gⱼ are the fields of the transmitter and the receiver in the image's
    medium (the distorted Born formula). That is the exact derivative, in single precision. It keeps one field
    for each element in memory.

    Args:
        image: The medium, with water all around it. Its attenuation and density count for fields.
        scan: One slice or a 3D scan. Only its elements are used.
        frequency: In Hz, or with a unit as in "350kHz", for the fields of unit sources. None gives times.
        comm: Its ranks share the transmitters; all of them then call this, and each product. By default this
            process works alone.

    Returns:
        An object with `data`, (transmitters, receivers), in seconds or complex, and `jacobian`. That is a
        `scipy.sparse.linalg.LinearOperator`, with its adjoint, from a change of slowness in s/m at the
        image's samples, flattened, to the change of `data`, flattened. Rows are zero where `data` is NaN,
        which is the field of a source at its own place. For fields it is complex-linear, and an imaginary
        slowness absorbs.

    Example:
        One step of straight-ray tomography, from water:

        >>> import numpy as np, usct_mpi
        >>> from scipy.sparse.linalg import lsqr
        >>> truth = usct_mpi.phantom(spacing=2e-3)
        >>> scan = usct_mpi.simulate(truth, elements=32)
        >>> water = usct_mpi.Image(np.full_like(truth.sound_speed, 1500), truth.x, truth.y)
        >>> at = usct_mpi.linearise(water, scan)
        >>> residual = np.nan_to_num(scan.travel_times - at.data).ravel()
        >>> change = lsqr(at.jacobian, residual, iter_lim=20)[0]
        >>> bool(np.linalg.norm(at.jacobian @ change - residual) < 0.1 * np.linalg.norm(residual))
        True
    """
    _check(image, scan)
    frequency = None if frequency is None else quantity("frequency", frequency, "frequency")
    comm = ALONE if comm is None else world(comm)
    mine = my_share(len(scan.transmitters), comm)
    with aborting_if_alone(comm):
        if frequency is None:
            own, forward, adjoint = _times(image, scan, mine, comm)
        else:
            own, forward, adjoint = _fields(image, scan, frequency, mine, comm)
        data, shape = np.concatenate(comm.allgather(own)), image.sound_speed.shape
    known, is_complex = np.isfinite(data), frequency is not None

    @aborting_if_alone(comm)
    def product(change: np.ndarray) -> np.ndarray:
        return np.ravel(
            np.concatenate(comm.allgather(_scaled(forward, change.reshape(shape), is_complex))) * known
        )

    @aborting_if_alone(comm)
    def adjoint_product(values: np.ndarray) -> np.ndarray:
        return np.ravel(
            comm.allreduce(_scaled(adjoint, np.where(known, values.reshape(data.shape), 0)[mine], is_complex))
        )

    size = data.size, image.sound_speed.size
    return Linearised(data, LinearOperator(size, product, adjoint_product, dtype=data.dtype))


def _check(image: Image, scan: Scan) -> None:
    check_type("image", image, Image)
    check_type("scan", scan, Scan)
    if scan.slice_z is not None:
        raise InputError(
            "linearise takes one slice or a 3D scan, not a stack; give each slice with its 2D image"
        )
    if len(image.axes) != scan.ndim:
        raise InputError(f"the image is {len(image.axes)}D and the array {scan.ndim}D; make them agree")


def _scaled(linear: _Map, values: np.ndarray, is_complex: bool) -> np.ndarray:
    """Apply `linear` to values scaled to 1, so that any units stay within the kernels' single precision."""
    if np.iscomplexobj(values) and not is_complex:
        return _scaled(linear, values.real, False) + 1j * _scaled(linear, values.imag, False)
    size = np.abs(values).max(initial=0) or 1.0
    return size * linear(values / size)


def _along_axes(matrices: Sequence[np.ndarray], values: np.ndarray, transposed: bool = False) -> np.ndarray:
    """Apply one matrix along each of x, y[, z]."""
    for axis, matrix in enumerate(matrices[::-1]):
        values = np.moveaxis(np.tensordot(matrix.T if transposed else matrix, values, (1, axis)), 0, axis)
    return values


def _sampling(image: Image, grid: Grid) -> tuple[_Map, _Map]:
    """From a change of the image's slowness to the grid's, by interpolating the speed; and the adjoint."""
    matrices = list(map(sampling_matrix, image.axes, grid.axes))
    before, after = np.square(image.sound_speed, dtype=float), sample(image, grid.axes) ** -2.0
    return (
        lambda change: after * _along_axes(matrices, before * change),
        lambda values: before * _along_axes(matrices, after * values, transposed=True),
    )


def _times(image: Image, scan: Scan, mine: slice, comm: Comm) -> tuple[np.ndarray, _Map, _Map]:
    grid = grid_around(image, elements(scan), None, comm)
    pairs = np.indices((mine.stop - mine.start, len(scan.receivers)))
    paths = Paths(scan.transmitters[mine], scan.receivers, *pairs.reshape(2, -1))
    matrix, times = RayMatrix(Domain(grid, np.ones(grid.shape, bool), 1.0, 1.0), paths), np.empty(len(paths))
    for numbers, arrivals, _ in matrix.trace(image.water_speed / sample(image, grid.axes) - 1):
        times[numbers] = arrivals / image.water_speed
    to_grid, from_grid = _sampling(image, grid)

    def adjoint(values: np.ndarray) -> np.ndarray:
        matrix.add_transpose(values.ravel(), sums := np.zeros(grid.shape))
        return from_grid(sums)

    shape = pairs.shape[1:]
    return times.reshape(shape), lambda change: matrix.apply(to_grid(change)).reshape(shape), adjoint


def _fields(
    image: Image, scan: Scan, frequency: float, mine: slice, comm: Comm
) -> tuple[np.ndarray, _Map, _Map]:
    from usct_mpi.kernels.waves import medium
    from usct_mpi.simulation.born import BornKernel

    kernel = BornKernel(image, scan, frequency, mine, comm)
    fine = medium.finer_grid(image, kernel.grid.spacing)
    to_fine, from_fine = _sampling(image, fine)
    smoothing = medium.band_limiting(fine, kernel.grid)
    # χ = n² − 1, where the index n is c₀s and a loss.
    slope = 2 * image.water_speed * medium.index_on(image, fine)
    return (
        kernel.data,
        lambda change: kernel.apply(_along_axes(smoothing, slope * to_fine(change))),
        lambda values: from_fine(
            slope.conj() * _along_axes(smoothing, kernel.adjoint(values), transposed=True)
        ),
    )
