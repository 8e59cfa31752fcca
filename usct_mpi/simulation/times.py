"""What an array would measure of an image."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from usct_mpi.core.arguments import check_choice, check_type, quantity
from usct_mpi.core.elements import faces
from usct_mpi.core.errors import InputError
from usct_mpi.core.estimate_checks import earliest_times
from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image, grid_of, plane, sample
from usct_mpi.core.scan import Scan, distances, elements, stated_faces
from usct_mpi.core.settings import Eikonal
from usct_mpi.kernels.eikonal import BYTES_PER_NODE, first_arrivals
from usct_mpi.parallel.failure import aborting_if_alone
from usct_mpi.parallel.memory import memory_per_rank, require_memory
from usct_mpi.parallel.world import ALONE, Comm, my_share, world

# A late pick is a later, stronger arrival: one to a few periods of a pulse of about 1 MHz.
_LATE_DELAY = (0.3e-6, 3e-6)


def travel_times(
    image: Image,
    scan: Scan,
    *,
    spacing: float | None = None,
    eikonal: str = "sweep",
    comm: Comm | None = None,
) -> np.ndarray:
    """First-arrival times through `image` for the elements of `scan`, in s: ([slices,] T, R).

    For each transmitter they solve the eikonal equation |∇t| = 1/c, with water all around the image.

    Args:
        image: The medium. Each slice of a stack sees the plane of it at its own height.
        scan: Gives the positions and any slices' heights; it needs no measurement.
        spacing: Of the solver's grid, in m; by default the image's own.
        eikonal: The solver, "sweep" or "scikit-fmm".
        comm: Ranks that all call this, share the work and get the times; by default this process alone.

    Example:
        >>> import numpy as np, usct_mpi
        >>> axis = np.linspace(-0.03, 0.03, 31)
        >>> block = usct_mpi.Image(np.full((31, 31), 1600.0), axis, axis)
        >>> pair = usct_mpi.Scan([[-0.02, 0.0]], [[0.02, 0.0]])
        >>> print(f"{usct_mpi.travel_times(block, pair)[0, 0]:.3g}")
        2.5e-05
    """
    check_type("image", image, Image)
    check_type("scan", scan, Scan)
    check_choice("eikonal", eikonal, get_args(Eikonal))
    spacing = None if spacing is None else quantity("spacing", spacing, "length")
    comm = ALONE if comm is None else world(comm)
    with aborting_if_alone(comm):
        times = [_slice_times(medium, scan, spacing, eikonal, comm) for medium in media(image, scan)]
    return times[0] if scan.slice_z is None else np.stack(times)


def media(image: Image, scan: Scan) -> Iterator[Image]:
    """What each slice of the scan sees of the image."""
    if scan.slice_z is not None:
        return (plane(image, z) for z in scan.slice_z)
    if len(image.axes) != scan.ndim:
        mend = "give the slices' heights" if scan.ndim == 2 else "use a 3D image, or a 2D array"
        raise InputError(f"the image is {len(image.axes)}D and the array {scan.ndim}D; {mend}")
    return iter([image])


@dataclass(frozen=True)
class Noise:
    """`times` is in seconds: a standard deviation, or half the width if `uniform`. `late` is the share of
    picks that catch a later arrival. `fields` is a share of the scattered field's RMS."""

    times: float = 0.0
    fields: float = 0.0
    late: float = 0.0
    uniform: bool = False
    seed: int = 0

    def on_times(self, times: np.ndarray) -> np.ndarray:
        random = np.random.default_rng(self.seed)
        noisy = times + self.times * self._draw(random, times.shape)
        late = random.random(times.shape) < self.late
        noisy[late] += random.uniform(*_LATE_DELAY, np.count_nonzero(late))
        # An element does not measure the time to itself.
        return np.where(times > 0, noisy, np.nan)

    def on_fields(self, total: np.ndarray, incident: np.ndarray) -> np.ndarray:
        real, imaginary = self._draw(np.random.default_rng(self.seed + 1), (2, *total.shape))
        scattered = np.sqrt(np.nanmean(np.abs(total - incident) ** 2, axis=(-2, -1), keepdims=True))
        return total + self.fields * scattered * (real + 1j * imaginary) / np.sqrt(2)

    def _draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return random.uniform(-1, 1, shape) if self.uniform else random.standard_normal(shape)


def with_times(
    image: Image, scan: Scan, noise: Noise, spacing: float | None, solver: str, comm: Comm
) -> Scan:
    times = travel_times(image, scan, spacing=spacing, eikonal=solver, comm=comm)
    return replace(scan, travel_times=noise.on_times(times), water_speed=image.water_speed)


def with_fields(
    image: Image,
    scan: Scan,
    frequencies: np.ndarray,
    noise: Noise,
    spacing: float | None,
    comm: Comm,
    *,
    marched: bool = False,
) -> Scan:
    from usct_mpi.simulation.fields import incident_fields, simulate_fields

    arrays = list(wave_setups(image, scan))
    slices = [
        simulate_fields(
            medium, array, frequencies, beam=scan.beam, spacing=spacing, marched=marched, comm=comm
        )
        for medium, array in arrays
    ]
    total = slices[0] if scan.slice_z is None else np.stack(slices)
    incident = incident_fields(arrays[0][1], frequencies, image.water_speed, beam=scan.beam)
    fields = noise.on_fields(total, incident).astype(np.complex64)
    return replace(scan, frequencies=frequencies, fields=fields, water_speed=image.water_speed)


def wave_setups(image: Image, scan: Scan) -> Iterator[tuple[Image, Scan]]:
    """Each slice's medium and elements. The waves of tall elements meet the whole volume."""
    flat = Scan(scan.transmitters, scan.receivers, **stated_faces(scan))
    sending, listening = faces(flat)
    if scan.ndim == 3 or not sending.height:
        yield from ((medium, flat) for medium in media(image, scan))
        return
    if image.z is None or scan.slice_z is None:
        raise InputError("tall elements make waves in 3D; give a 3D image and slices, or a height of 0")
    for lift in np.outer(scan.slice_z, [0, 0, 1]):
        ends: dict[str, Any] = {"transmitters": sending.centres + lift, "receivers": listening.centres + lift}
        yield (
            image,
            replace(flat, **ends, transmitter_normals=sending.normals, receiver_normals=listening.normals),
        )


def _slice_times(image: Image, scan: Scan, spacing: float | None, solver: str, comm: Comm) -> np.ndarray:
    grid = grid_around(image, elements(scan), spacing, comm)
    sources = scan.transmitters[my_share(len(scan.transmitters), comm)]
    speeds = sample(image, grid.axes)
    times = first_arrivals(grid, 1 / speeds, sources, scan.receivers, solver)
    # Where the speed jumps within a cell, a solver's interpolation can undershoot.
    times = np.maximum(times, earliest_times(distances(sources, scan.receivers), speeds))
    return np.concatenate(comm.allgather(times))


def grid_around(image: Image, points: np.ndarray, spacing: float | None, comm: Comm) -> Grid:
    """The image's grid, or one of this spacing from the same corner, extended to hold the points."""
    own = grid_of(image)
    origin = np.array(own.origin)
    step = np.array(own.spacing) if spacing is None else np.full(own.ndim, spacing)
    low = np.minimum(points.min(axis=0), origin)
    high = np.maximum(points.max(axis=0), [axis[-1] for axis in image.axes])
    first = np.floor((low - origin) / step + 1e-6)
    counts = np.maximum(np.ceil((high - origin) / step - 1e-6) - first, 1) + 1
    grid = Grid(tuple((origin + first * step).tolist()), tuple(step.tolist()), tuple(map(int, counts[::-1])))
    mend = "check that the image and the array are both in metres, or give a larger spacing"
    needed = grid.size * (BYTES_PER_NODE[grid.ndim] + 32.0)
    require_memory(needed, memory_per_rank(comm), f"a grid of {grid}", mend)
    return grid
